"""A live trial, run in any order in which a committee's statistician might run it."""

import re
import tempfile
import warnings
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from pytest import approx
from sklearn.base import clone

from sksurvseq import GroupSequentialMonitor
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.spending import HaybittlePeto, JennisonTurnbull, OBrienFleming
from tests.support import pages
from tests.support.plans import SETTINGS, made, piped, plans, trials, unless_refused

TIME_LIMITS = "not_before", "not_after", "min_follow_up"  # test_time_limits.py has their model
# What a statistician may be told at any step. The monitor must then be as it was.
REFUSALS = re.compile(
    "it is unclear what|none of the looks that|later bounds need it|these settings already|"
    "binding futility|has no use|needs one value, or one for each|needs a bound for each|"
    "hazard_ratio is no effect|cannot mean the same|is no better than|beyond any difference|"
    "no formula is published|same number of tests|Permutations are not valid|"
    "out of order|repeats the last one|A forecast|a look that would add|would add information|"
    "Conditional power needs|measure different effects|would break a code|"
    "no longer give a statistic|estimates one hazard ratio|the events for the evidence|"
    "needs the events planned"
)


def is_running(machine):
    return not machine.is_complete


def has_a_look(machine):
    return machine.recorded is not None


def is_under_way(machine):
    return has_a_look(machine) and is_running(machine)


class LiveTrial(RuleBasedStateMachine):
    """`monitor` is saved and reopened, and `twin` never is. `to_come` is the plan, kept by hand."""

    @initialize(plan=plans(fixed=["data_cutoff", *TIME_LIMITS]), records=trials)
    def begin(self, plan, records):
        self.with_events, self.subjects, records = plan.data, records, plan.data(records)
        with unless_refused():
            plan.make().fit(records)
        self.monitor, self.twin, self.records = plan.make(), plan.make(), records
        self.is_ours = not plan.uses("model") and piped not in [part.kind for part in plan.parts()]
        self.to_come, self.position = list(self.monitor.looks), 0
        self.recorded, self.is_complete, self.is_a_treated = None, False, None
        self.folder = tempfile.TemporaryDirectory()
        self.history, self.page = (Path(self.folder.name, name) for name in ("h.json", "r.html"))

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def attempt(self, call, monitor=None):
        """The call's result, or None if it is refused."""
        monitor = self.monitor if monitor is None else monitor
        before = repr(monitor), deepcopy(getattr(monitor, "results_", None))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MonitoringWarning)
            try:
                return call(monitor)
            except ValueError as error:
                if not REFUSALS.search(str(error)):
                    raise
        assert repr(monitor) == before[0]
        assert before[1] is None or before[1].equals(monitor.results_)
        return None

    def on_both(self, call):
        done = [self.attempt(call, monitor) is not None for monitor in (self.monitor, self.twin)]
        assert done[0] == done[1]
        return done[0]

    def on_schedule(self, position):
        return round(position) if self.monitor.schedule == "events" else position

    def gap_before(self, planned):
        earlier = [look for look in self.monitor.looks if look < planned]
        return planned - (earlier[-1] if earlier else self.on_zero())

    def on_zero(self):
        return 0 if self.monitor.schedule == "events" else self.monitor.start

    @precondition(is_running)
    @rule(
        offset=st.sampled_from([0, 0, -0.05, -0.3, -0.6, 0.1, 0.6]),
        said=st.sampled_from([None, None, None, "planned", "extra", "final"]),
        override=st.booleans(),
    )
    def take_a_look(self, offset, said, override):
        """On time, early, late or unplanned, as a share of the gap before the next planned look."""
        due = self.to_come[0]
        at = self.on_schedule(due + offset * self.gap_before(due))
        if at <= self.position:
            return
        number = self.monitor.looks.index(due) + 1
        request = {"planned": {"planned": number, "extra": False}.get(said)}
        request |= {"final": said == "final", "override": override}
        request["data_cutoff"] = "final"  # it is no part of the plan, so a history lacks it
        request["at"] = None if at == due and said is None else at
        if not self.on_both(lambda monitor: monitor.partial_fit(self.records, **request)):
            return
        self.position, self.is_complete = at, bool(self.monitor.results_["final"].iloc[-1])
        is_just_early = due - at <= self.gap_before(due) / 10 + 1e-9 and len(self.to_come) > 1
        is_held = said == "planned" or (said is None and is_just_early)
        self.to_come = [look for look in self.to_come[is_held:] if look > at]
        if said is None and len(self.to_come) > 1:  # so late that it is just before the next
            due = self.to_come[0]
            self.to_come = self.to_come[due - at <= self.gap_before(due) / 10 + 1e-9 :]
        assert self.is_complete or (self.to_come and said != "final")
        self.check_spending()

    def check_spending(self):
        """What a look spends follows from the plan as it now stands, and from nothing else."""
        look = self.monitor.results_.iloc[-1]
        before = 0 if self.recorded is None else self.recorded["spent_upper"].iloc[-1]
        efficacy = self.monitor.efficacy or OBrienFleming()
        assert before <= look["spent_upper"] <= efficacy.a + 1e-12 or self.monitor.permutations
        is_plain = not (
            self.monitor.permutations or isinstance(efficacy, JennisonTurnbull | HaybittlePeto)
        )
        if is_plain and np.isfinite(look["statistic"]) and look["upper"] != 0:
            nominal = efficacy.cumulative(1 if look["final"] else look["information"])
            may_pass = self.monitor.efficacy_looks is not None and not look["final"]
            assert look["spent_upper"] in [approx(max(nominal, before)), *[before] * may_pass]

    @precondition(
        lambda self: has_a_look(self) and self.recorded["decision"].iloc[-1] == "after stop"
    )
    @rule()
    def override_afterwards(self):
        request = {"at": self.position, "override": True}
        assert self.on_both(lambda monitor: monitor.partial_fit(self.records, **request))
        assert len(self.monitor.results_) == len(self.recorded)

    @precondition(is_under_way)
    @rule(change=st.sampled_from(["add", "drop", "move", "extend", "add and move"]))
    def amend_the_looks(self, change):
        first, *others = self.to_come
        start = max([self.position, *(look for look in self.monitor.looks if look < first)])
        between, later = (
            self.on_schedule((start + first) / 2),
            self.on_schedule(self.to_come[-1] * 1.1),
        )
        looks = {
            "add": [between, *self.to_come],
            "drop": others,
            "move": [between, *others],
            "extend": [*self.to_come[:-1], later],
            "add and move": [between, *self.to_come[:-1], later],
        }[change]
        if not looks or not start < between < first:
            return
        bounds_before = self.listed_bounds()
        if self.on_both(lambda monitor: monitor.amend("why", looks=looks)):
            self.to_come = looks
            assert self.monitor.looks[-len(looks) :] == looks
            for look, bounds in self.listed_bounds().items():
                assert bounds == bounds_before.get(look, bounds) or look == looks[-1]

    def listed_bounds(self):
        """By the look's own time or count."""
        monitor = self.monitor
        stated = [*getattr(monitor.futility, "bounds", []), *[-np.inf] * len(monitor.looks)]
        lists = [monitor.efficacy_looks, monitor.safety_looks, monitor.futility_looks]
        return {
            look: [stated[number - 1], *(own is None or number in own for own in lists)]
            for number, look in enumerate(monitor.looks, 1)
        }

    @precondition(is_under_way)
    @rule(factor=st.sampled_from([0.7, 1.5]))
    def amend_the_total(self, factor):
        if (total := self.monitor.max_information) is not None:
            self.on_both(lambda monitor: monitor.amend("why", max_information=total * factor))

    @precondition(is_under_way)
    @rule(futility=st.sampled_from(SETTINGS["futility"]))
    def amend_the_futility_rule(self, futility):
        self.on_both(lambda monitor: monitor.amend("why", futility=made(futility)))

    @precondition(has_a_look)
    @rule()
    def save_and_reopen(self):
        self.monitor.save_history(self.history)
        summary = self.monitor.summary()
        if self.is_ours:
            self.monitor = GroupSequentialMonitor.from_history(self.history)
        else:
            self.monitor = clone(self.monitor).load_history(self.history)
        assert self.monitor.summary() == summary

    @rule(seed=st.integers(0, 99), change=st.sampled_from(["events", "times", "subjects"]))
    def revise_the_data(self, seed, change):
        records = self.subjects.sample(frac=1, random_state=seed).reset_index(drop=True)
        is_revised = records.index < 6
        self.subjects = {
            "events": records.assign(event=records["event"] ^ is_revised),
            "times": records.assign(time=records["time"] * np.where(is_revised, 0.5, 1)),
            "subjects": records[~is_revised],
        }[change]
        self.records = self.with_events(self.subjects)

    @precondition(is_under_way)
    @rule(ratio=st.sampled_from([None, 0.7]))
    def forecast(self, ratio):
        request = {"X": self.records, "subjects": len(self.subjects), "hazard_ratio": ratio}
        if found := self.attempt(lambda monitor: monitor.forecast(**request, n_trials=20)):
            assert 1 <= len(found.table) <= len(self.to_come)
            assert found.table["look"][0] == len(self.recorded) + 1
            assert 0 <= found.power <= 1
            if self.monitor.schedule == "calendar":
                assert found.table["at"].tolist() == approx(self.to_come[: len(found.table)])

    @precondition(is_under_way)
    @rule()
    def conditional_power(self):
        request = {"X": self.records, "subjects": len(self.subjects)}
        found = [
            self.attempt(
                lambda monitor, drift=drift: monitor.conditional_power(drift=drift, **request)
            )
            for drift in (0, 3)
        ]
        assert all(0 <= one.power <= 1 for one in found if one)

    @precondition(has_a_look)
    @rule(blind=st.sampled_from([None, "open", "coded"]))
    def report(self, blind):
        request = {"X": self.records, "subjects": len(self.subjects), "blind": blind}
        if not self.attempt(lambda monitor: monitor.report(self.page, **request) or True):
            return
        page = self.page.read_text("utf-8")
        total = len(self.recorded) + len(self.to_come) * (not self.is_complete)
        assert re.search(rf"Look \d+ of {total}(, the final one)?\.", page)
        if blind is None:
            pages.assert_report_agrees(self.monitor, page)
        elif results := pages.tables_in(page, "result"):
            ((heading, cell),) = results[0].iloc[0].filter(like="A against B").items()
            effect = pages.number_in(cell)
            if "ratio" in heading:
                effect = np.log(effect) * (1 if heading.startswith("Win") else -1)
            if agreement := effect * self.recorded["estimate"].iloc[-1]:
                assert self.is_a_treated in (None, agreement > 0)
                self.is_a_treated = agreement > 0

    @invariant()
    def recorded_looks_stand(self):
        if (results := getattr(self.monitor, "results_", None)) is None:
            return
        pd.testing.assert_frame_equal(results, self.twin.results_, check_exact=True)
        if self.recorded is not None:
            # An override lets a look that came after the stop decide.
            decided = self.recorded.index[self.recorded["decision"] != "after stop"]
            assert results["decision"][decided].equals(self.recorded["decision"][decided])
            kept = results[: len(self.recorded)], self.recorded
            pd.testing.assert_frame_equal(*(t.drop(columns=["decision", "override"]) for t in kept))
        if self.recorded is None or not results.equals(self.recorded):
            pages.assert_table_agrees_with_itself(results)
            pages.assert_summary_agrees(self.monitor)
        self.recorded = results.copy()


TestLiveTrial = pytest.mark.slow(LiveTrial.TestCase)
TestLiveTrial.settings = settings(stateful_step_count=12)
