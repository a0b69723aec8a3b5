"""The `essm` command."""

import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError

import essm_env
from essm_bench.commands import (
    benchmark,
    compare,
    data,
    fetch,
    free_rider,
    pretrain,
    reproduce,
    sharing,
    size,
    sweep,
    train,
)
from essm_env.errors import InputError, plain, printable

_app = App(
    name="essm",
    help="Compare and train policies for households that share one battery.",
    version=essm_env.__version__,
    result_action="return_value",
)
for _command in (
    compare.compare,
    benchmark.benchmark,
    reproduce.reproduce,
    size.size,
    sweep.sweep,
    train.train,
    pretrain.pretrain,
    sharing.sharing,
    free_rider.free_rider,
):
    _app.command(_command)
_data = _app.command(App(name="data", help="Fetch data sets, and read your own meter files."))
for _data_command in (fetch.fetch, data.inspect, data.init):
    _data.command(_data_command)


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        command, bound, _ = _app.parse_args(arguments, print_error=False, exit_on_error=False)
        command(*bound.args, **bound.kwargs)
    except (InputError, CycloptsError) as error:
        if isinstance(error, CycloptsError):
            error.verbose = False
        line = plain(" ".join(str(error).splitlines()))
        print(printable(f"essm: {line}", sys.stderr), file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # The reader, such as head, has all that it wants.
        sys.stderr.close()
