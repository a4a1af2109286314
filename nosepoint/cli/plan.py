"""``nosepoint plan WHAT``: what to do about a low margin. Each job is a module of ``cli.plans``."""

from __future__ import annotations

import argparse

from nosepoint.cli.plans import dispatch, outages, phases, region, relief

PLANS = {
    "shed": ("the least load to drop, and where", relief.configure_shed, relief.shed),
    "support": ("the least reactive support, and where", relief.configure_support, relief.support),
    "dispatch": ("optimal power flow, with a stability barrier", dispatch.configure, dispatch.main),
    "region": ("the feasible demand at two buses", region.configure, region.main),
    "outages": ("rank single outages by the margin left", outages.configure, outages.main),
    "phases": ("loads and laterals to move to another phase", phases.configure, phases.main),
}


def configure(parser: argparse.ArgumentParser) -> None:
    plans = parser.add_subparsers(dest="plan", metavar="WHAT", required=True)
    for name, (summary, add_arguments, run) in PLANS.items():
        plan = plans.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_arguments(plan)
        plan.set_defaults(run_plan=run)


def main(args: argparse.Namespace) -> int:
    return int(args.run_plan(args))
