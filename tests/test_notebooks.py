"""Each notebook runs at a small size: a cell after the one tagged "parameters" replaces its values."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SMALL = {
    "dataset": 'subjects, recordings, overrides = 2, 1, ["solver.resolution=draft", "duration_s=3"]',
    "finetuning": "subjects, pretraining_steps, finetuning_steps = 1, 3, 3",
    "own_anatomy": 'resolution = "draft"',
    "validation": 'resolutions = ["draft"]',
}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_is_stored_clean_and_draws_its_pictures(path, tmp_path, request):
    notebook, small = nbformat.read(path, as_version=4), SMALL[path.stem]
    assert not any(cell.get("outputs") for cell in notebook.cells)
    if path.stem == "finetuning":
        sample = request.getfixturevalue("shared") / "recordings/openhdemg/otb_testfile.mat"
        small += f"; path = {str(sample)!r}"
    tagged = next(i for i, cell in enumerate(notebook.cells) if "parameters" in cell.metadata.get("tags", ()))
    notebook.cells.insert(tagged + 1, nbformat.v4.new_code_cell(f"%matplotlib inline\n{small}"))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2
