"""Leaf modules that serve every package: errors, seeding, progress, text files, safe outputs."""
