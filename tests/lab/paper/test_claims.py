import numpy as np
import pytest

from meek.lab.outcomes import Measures
from meek.lab.paper.claims import claims, excess
from meek.lab.paper.setting import SWEEPS
from meek.lab.paper.trials import Run, Series


def verdicts(meek_gain, meek_move, noise=0.001):
    """Of made-up results, in which trials differ far more than the policies do."""
    rng = np.random.default_rng(0)

    def run(rate, km):
        return Run(Measures(100, 1, rate * rng.normal(1, noise), km * rng.normal(1, noise), 0), 0)

    def trial():
        rate, km = rng.uniform(0.1, 0.7), rng.uniform(100, 900)
        meek = run(rate * meek_gain, km * meek_move)
        return {"random": run(rate, km), "greedy": run(rate, km), "meek": meek}

    results = {
        s: Series(s.values, [[trial() for _ in range(15)] for _ in s.values]) for s in SWEEPS
    }
    return {claim.says: claim for claim in claims(results)}


def test_results_like_the_papers_would_be_confirmed():
    found = verdicts(meek_gain=1.25, meek_move=0.5)
    for says in ("Meek accepts 20–30% more than Greedy", "Meek moves about half as far as Greedy"):
        assert found[says].verdict == "yes"
    assert found["Meek accepts 20–30% more than Greedy"].measured.mean == pytest.approx(25, abs=0.1)
    assert found["Meek accepts 10% more than Greedy"].verdict == "no"
    assert found["With more, Meek accepts less"].verdict == "no"


def test_pairing_finds_a_lead_far_smaller_than_the_spread_of_trials():
    assert verdicts(1.002, 1)["Meek accepts more"].verdict == "yes"


def test_equal_policies_show_no_lead_and_refute_a_large_one():
    found = verdicts(1, 1)
    assert found["Meek accepts more"].verdict == "not shown"
    assert found["Meek moves about half as far as Random"].verdict == "no"


def test_a_trial_that_accepted_nothing_counts_for_neither_policy():
    ours, theirs = np.array([[3.0], [np.nan]]), np.array([[2.0], [50.0]])
    assert excess(ours, theirs).tolist() == [50.0]
