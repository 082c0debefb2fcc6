"""`twin pretrain`."""

from typing import Any

import click

import twin
from twin.cli import options


@click.command("pretrain")
@click.argument("dataset")
@click.argument("more", nargs=-1)
@options.writes(options.is_model)
@click.option(
    "--model",
    default="gru",
    show_default=True,
    help="gru, maksymenko, maksymenko-correlated, maksymenko-whitened, drive or wen-drive.",
)
@click.option("--from", "start", metavar="MODEL", help="Train this gru or drive model further.")
@options.training
def command(dataset: str, more: tuple[str, ...], output: str, force: bool, **training: Any) -> options.Result:
    """Train a network on a simulated DATASET, and any MORE, for `finetune --from` or `drive --from`.

    If it is killed, the same command goes on from where it was.
    """
    data = [recording for path in (dataset, *more) for recording in twin.Dataset(path)] if more else dataset
    with twin.show_progress():
        model = twin.pretrain(data, checkpoint=options.checkpoint_of(output), **training)
    model.save(output, force=force)
    return {"model": model.name, **model.settings}
