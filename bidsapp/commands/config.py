"""Print a commented settings file."""

from bidsapp import exits
from bidsapp.arguments import Parser, add_settings_options, settings_from


def main(arguments: list[str]) -> int:
    parser = Parser(prog="lumiprep config", description=f"{__doc__} Edit it and pass it as --config-file.")
    add_settings_options(parser)
    options = parser.parse_args(arguments)
    from lumiprep.settings.printing import to_toml

    print(to_toml(settings_from(options)), end="")
    return exits.OK
