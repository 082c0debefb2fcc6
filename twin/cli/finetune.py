"""`twin finetune`."""

from typing import Any

import click

import twin
from twin.cli import options
from twin.cli.reading import Interval, Reading, Span, recording_options
from twin.common.errors import blame


@click.command("finetune")
@click.argument("path", metavar="RECORDING")
@click.option("--train", "window", type=Interval(), help="In seconds. By default, all that is labelled.")
@options.writes(options.is_model)
@click.option(
    "--model",
    help="gru (the default), peeling (the default for needles), linear, maksymenko, wen-single, wen-multi, "
    "maksymenko-correlated, maksymenko-whitened, wen-single-whitened, wen-multi-whitened, urh-dense, "
    "urh-lstm or urh-cnn.",
)
@click.option("--from", "start", metavar="MODEL", help="Start from this model, not from the shipped one.")
@click.option("--scratch", is_flag=True, help="Start from random weights.")
@options.training
@recording_options
def command(
    path: str,
    window: Span | None,
    output: str,
    reading: Reading,
    force: bool,
    **training: Any,
) -> options.Result:
    """Fit a decoder to the labelled units of RECORDING.

    If it is killed, the same command goes on from where it was.
    """
    from twin.learning.labelled import labelled_stretch

    recording = twin.read(path, **reading)
    with blame(path):
        stretch = labelled_stretch(recording, window)
    with twin.show_progress():
        decoder = twin.finetune(stretch, checkpoint=options.checkpoint_of(output), **training)
    decoder.save(output, force=force)
    return {
        "model": decoder.model.name,
        "labelled_s": stretch.duration_s,
        "n_units": decoder.n_units,
        "labels_per_unit": decoder.n_labels,
        "skipped_units": decoder.skipped_units,
        "steps": decoder.model.settings["steps"],
        "delay_ms": decoder.delay_ms,
    }
