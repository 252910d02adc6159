"""The entry point: finds the commands, and turns a refusal into one message and exit status 2."""

import errno
import importlib
import pkgutil
import sys
from typing import Any

import click

from cmrcli import commands
from cmrcli.process import own_process
from cmrcli.terminal import print_error, write_any_label
from cmrcore.support.messages import InputError


class LazyCommands(click.Group):
    """Imports a command only when it runs, because start-up is most of a small job."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        write_any_label()
        with own_process():
            return self.main(*args, **kwargs)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # On Windows click would take the formula ~time for the home folder of a user called "time".
        kwargs["windows_expand_args"] = False
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            print_error(str(error))
            sys.exit(2)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            print_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
            sys.exit(1)
        except MemoryError:
            print_error("out of memory. Try fewer --jobs, or a smaller model.")
            sys.exit(1)


@click.group(cls=LazyCommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="cmrcore")
def main() -> None:
    """Survival and abundance from marked animals.

    To start: `cmr example dipper`, then `cmr fit dipper/dipper.yaml`.
    """
