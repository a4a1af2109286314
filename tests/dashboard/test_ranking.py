"""The ranking of sites, from the checker's records to the terminal and the page."""

import io

import pytest
from playwright.sync_api import expect
from rich.console import Console

from nosepoint.broker.codec import encode
from nosepoint.broker.messages.base import Cause
from nosepoint.dashboard.ranking import Ranking, tally
from nosepoint.dashboard.summary import TOPIC
from nosepoint.dashboard.terminal.ranking import draw_ranking, plain_ranking
from support.boards import CUT_OFF, OVERLOADED, UNRATED, Stage
from support.browser import page_address, says

MET = {"limit_alarm": "normal"}


def summaries(**fields):
    stage = Stage().draw()
    stage.step(**MET | fields)
    return stage.summaries


class Wall:
    def __init__(self, expected=(), **sites):
        self.now = 0.0
        self.ranking = Ranking(expected, lambda: self.now)
        self.ranking.linked(True)
        for site, fields in sites.items():
            self.hear(site, *summaries(**fields))

    def hear(self, site, *messages):
        for message in messages:
            self.ranking.receive_from(site, TOPIC, message, self.now)

    @property
    def states(self):
        return [(row.site, row.state) for row in self.ranking.rows()]


def test_the_order_puts_alarms_and_then_the_unknown_before_any_safe_margin():
    wall = Wall(
        ["absent"],
        idle={"margin": None, "margin_outcome": "no_load"},
        roomy={"margin": 300},
        overloaded={"margin": 200, **OVERLOADED},
        cut={"margin": 4683, "limit_alarm": "unknown", **CUT_OFF},
        exact={"margin": 60},
        estimated={"margin": 70, "margin_uncertainty_percent": 10},
        vague={"margin": 900, "margin_uncertainty_percent": 800},
        partial={"margin": 500, "alarm": "unknown", "status": "degraded"},
        tight={"margin": 15, "alarm": "warning"},
        tighter={"margin": 2, "alarm": "critical"},
        gone={"margin": None, "alarm": "critical", "status": "collapsed"},
    )
    rows = {row.site: row.summary for row in wall.ranking.rows()}
    assert list(rows) == [
        *("gone", "tighter", "tight", "overloaded", "absent", "partial", "vague", "cut"),
        *("estimated", "exact", "roomy", "idle"),
    ]
    assert (rows["estimated"].margin_low_percent, rows["estimated"].margin) == (50, "70.0 ± 10.0%")
    assert rows["vague"].margin_percent is rows["partial"].margin_percent is None
    assert (rows["overloaded"].state, rows["overloaded"].limits) == ("violated", "1 violation")
    assert "280 A" in rows["overloaded"].note


@pytest.mark.parametrize("cause", ["silence", "broker", "checker"])
def test_a_silent_site_keeps_no_figure_and_no_alarm(cause):
    stage, wall = Stage().draw(), Wall()
    stage.step(**MET)
    wall.hear("a", *stage.summaries)
    assert wall.states == [("a", "normal")]
    if cause == "silence":
        wall.now += 2.1
    elif cause == "broker":
        wall.ranking.linked(False)
        wall.ranking.linked(True)
    else:
        stage.wait(3)
        wall.hear("a", stage.summaries[-1])
    (row,) = wall.ranking.rows()
    said = row.summary
    assert (row.state, said.alarm, said.limit_alarm) == ("stale", "unknown", "unknown")
    assert said.margin_low_percent is None
    assert said.note
    assert {row.as_json()["state"]: 1} == tally([row]) == {"stale": 1}


def test_a_retained_summary_is_stale_however_often_it_is_replayed():
    wall, last = Wall(), summaries()[-1]
    wall.hear("a", last, last)
    assert wall.states == [("a", "stale")]
    assert not wall.ranking.settled
    wall.hear("a", last.model_copy(update={"sequence": last.sequence + 1}))
    assert wall.states == [("a", "normal")]
    assert wall.ranking.settled


def test_a_quiet_site_is_summarised_in_time_and_in_few_bytes():
    stage, wall = Stage().draw(), Wall()
    causes = [Cause(bus=f"{bus:0128}", reason="bad_meter") for bus in range(16)]
    for _ in range(20):
        stage.step(**MET, status="degraded", causes=causes)
        stage.wait(0.5)
        wall.now = stage.now
        wall.hear("a", *stage.summaries)
        assert wall.states == [("a", "normal")]
        assert all(len(encode("summary", each)) < 1000 for each in stage.summaries)
        stage.summaries.clear()


def test_the_terminal_takes_a_name_as_text_and_counts_what_does_not_fit():
    odd = "[red]a\x1b[2J\tb"
    wall = Wall(
        [odd], **{f"s{n}": {"margin": 30 + n} for n in range(29)}, last=OVERLOADED | {"margin": 99}
    )
    rows = wall.ranking.rows()
    assert tally(rows) == {"violated": 1, "stale": 1, "normal": 29}
    console = Console(file=io.StringIO(), width=80)
    console.print(draw_ranking(rows, "", (80, 24)))
    screen = console.file.getvalue()
    assert len(screen.splitlines()) == 23
    assert "[red]a [2J b" in screen
    assert "and 13 more: 13 normal" in screen
    assert plain_ranking(rows).split("\n")[2].split("\t")[:3] == ["[red]a [2J b", "stale", "-"]


def test_a_site_with_unrated_lines_is_not_counted_as_normal():
    rows = Wall(a=UNRATED | {"limit_alarm": "unknown"}, b={"margin": 99}).ranking.rows()
    counts, first, _ = plain_ranking(rows).split("\n")
    assert counts == "1 stable; loading unknown, 1 normal"
    assert {"stable", "loading unknown"} < set(first.split("\t"))


def test_the_page_ranks_live_sites_and_goes_stale_with_its_server(page, spawn, tmp_path):
    odd = "<img src=x> +/#.é"
    (tmp_path / "sites.txt").write_text(
        f"ieee33 --period 60 --site '{odd}' --load 0.5 --heartbeat 2\n"
        "ieee33 --period 60 --site tight --load 3.2 --heartbeat 2\n",
        "utf-8",
    )
    process = spawn("sites", "sites.txt", "--port", 0, "--web", 0, "--workers", 1)
    page.goto(page_address(process))
    expect(page.locator("td.state")).to_have_text(["warning", "stable"])
    expect(page.locator("td.state .pill").last).to_have_attribute("data-state", "unrated")
    expect(page.locator("td.site")).to_have_text(["tight", odd])
    expect(page.locator("td.margin")).to_have_text(["13.2%", "624.4%"])  # the nose is at 3.622
    expect(page.locator("td.limits").first).to_contain_text("violations")
    process.kill()
    says(page, link="Stale", counts="2 stale")
    expect(page.locator("td.margin")).to_have_text(["–", "–"])
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR" not in error]
