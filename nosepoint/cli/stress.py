"""``nosepoint stress``: the simulation tester."""

from __future__ import annotations

import argparse
import os
import sys

from nosepoint.cli.values import whole


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", type=whole(1), default=300, help="how many (default 300)")
    parser.add_argument("--first", type=whole(), default=0, help="the first seed (default 0)")
    parser.add_argument("--seed", type=whole(), help="play one seed, and print its schedule")
    parser.add_argument(
        "--jobs", type=whole(1, 256), default=os.cpu_count() or 1, help="default: one per core"
    )


def main(args: argparse.Namespace) -> int:
    from nosepoint.cli.pool import process_pool
    from nosepoint.simulator.stress.campaign import CampaignSummary, outcomes
    from nosepoint.simulator.stress.plan import draw, in_zones

    seeds = range(args.first, args.first + args.seeds)
    if args.seed is not None:
        seeds = range(args.seed, args.seed + 1)
        plan = draw(args.seed)
        print(*plan.describe(), sep="\n")
        if zoned := in_zones(plan):
            print("and again:", *zoned.describe()[1:], sep="\n")
    tally = CampaignSummary()
    with process_pool(min(args.jobs, len(seeds))) as executor:
        for outcome in outcomes(seeds, executor):
            tally.add(outcome)
            if outcome.violation:
                print(f"seed {outcome.seed}: {outcome.violation}", flush=True)
            if tally.seeds % 100 == 0:
                print(f"{tally.seeds:,} of {len(seeds):,} seeds", file=sys.stderr)
    print(tally)
    if tally.violations and args.seed is None:
        print("replay one with: nosepoint stress --seed N", file=sys.stderr)
    return 1 if tally.violations else 0
