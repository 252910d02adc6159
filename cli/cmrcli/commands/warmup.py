"""`cmr warmup`."""

import click

from cmrcli.terminal import compile_notice
from cmrcore.support.messages import InputError


@click.command()
def command() -> None:
    """Compile the numerical code now, so that no run waits."""
    from cmrcore.support.disk_cache import writable_folder
    from cmrcore.warmup import warm_up

    if not (folder := writable_folder()):
        raise InputError("there is nowhere to keep compiled code. Set NUMBA_CACHE_DIR to a writable folder.")
    with compile_notice():
        warm_up()
    click.echo(f"Ready. The compiled code is kept in {folder}")
