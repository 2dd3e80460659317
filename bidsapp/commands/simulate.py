"""Write a simulated study, with its ground truth."""

from pathlib import Path

from bidsapp import exits
from bidsapp.arguments import Parser, add_option, count, whole_number


def main(arguments: list[str]) -> int:
    parser = Parser(prog="lumiprep simulate", description=__doc__)
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=Path, help="a new or empty folder")
    add_option(parser, "--study", default="demo", metavar="NAME", help="a modality or a preset (default: demo)")
    add_option(parser, "--subjects", type=count, metavar="N", help="how many (default: the study's own number)")
    add_option(parser, "--effect", type=float, default=1.0, metavar="X", help="scales the planted effects; 0 for none")
    add_option(parser, "--no-motion", action="store_true", help="plant no motion artifacts")
    add_option(parser, "--random-seed", type=whole_number, default=0, metavar="N", help="default: 0")
    options = parser.parse_args(arguments)
    from lumiprep.simulate import Plan, simulate_study

    root = options.bids_dir
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise exits.Stop(exits.CANNOT_WRITE, f"{root} is not empty, and nothing is overwritten. Name a new folder.")
    plan = Plan(options.random_seed, options.subjects, options.effect, not options.no_motion)
    simulate_study(root, options.study, plan)
    print(f"Wrote a simulated study to {root}. What was planted is in {root / 'sourcedata' / 'truth'}.")
    return exits.OK
