import numpy as np
import pytest

from polynya.core.base.progress import silent
from polynya.core.base.seeds import stream
from polynya.core.teaching.lessons import MODEL, TRUTH, lesson_field
from polynya.core.teaching.playground import OPENING, paired, sketching, training_gaps
from polynya.core.teaching.repeats import coverage, repeat, stranded, verdict


def estimates(seed, size, n=100):
    errors = np.random.default_rng(seed).normal(size=(n, 2))
    return TRUTH + size * errors / np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(3, "tripled"), (2, "doubled"), (4.4, "grew 4.4-fold"), (1.5, "rose by 50%"), (0.5, "fell by 50%")],
)
def test_the_verdict_puts_each_method_s_change_into_words(ratio, words):
    before = {"masking": estimates(0, 0.01), "em": estimates(1, 0.01)}
    after = {"masking": estimates(2, 0.01 * ratio), "em": estimates(3, 0.0107)}
    assert verdict(before, after, TRUTH) == f"masking's error {words}; neural EM's did not change measurably."


def test_methods_that_fare_alike_share_a_clause():
    before = {method: estimates(k, 0.01) for k, method in enumerate(("masking", "em", "map"))}
    assert verdict(before, before, TRUTH) == "no method's error changed measurably."
    words = verdict(before, before | {"masking": estimates(5, 0.03)}, TRUTH)
    assert words == "masking's error tripled; neural EM's and the likelihood's did not change measurably."


def test_there_is_no_verdict_on_few_repeats():
    few = {"em": estimates(0, 0.01, 19)}
    assert verdict(few, {"em": estimates(1, 0.1, 19)}, TRUTH) == verdict({}, {}, TRUTH) == ""


def test_a_method_that_keeps_answering_at_the_prior_s_edge_is_named():
    found = {"masking": np.tile([0.01, 0.35], (9, 1)), "em": estimates(0, 0.01)}
    assert list(stranded(MODEL, found)) == ["masking"] and "9 of 9" in stranded(MODEL, found)["masking"][0]


def test_an_interval_can_miss_on_either_side():
    ends = TRUTH + np.array([[-1, 1], [1, 2], [-2, -1]])[:, :, None] * np.ones(2)
    assert coverage(ends, TRUTH).tolist() == [1, 1]


def test_the_opening_draw_is_typical_and_its_gaps_part_the_methods():
    field = lesson_field(pattern=OPENING["gaps"], percent=int(OPENING["percent"]), seed=int(OPENING["seed"]))
    fitters, errors = [paired(MODEL, method) for method in ("masking", "em", "map")], {}
    repeats = repeat(fitters, TRUTH, {"": field.missing}, 24, 7, silent)[""]
    for fitter in fitters:
        own = fitter.run([field], [stream(int(OPENING["seed"]), "fit")])[0].theta
        errors[fitter.method] = np.linalg.norm(repeats[fitter.method] - TRUTH, axis=1)
        assert 0.2 < np.mean(errors[fitter.method] < np.linalg.norm(own - TRUTH)) < 0.8
    assert np.median(errors["masking"]) > 1.5 * np.median(errors["em"])


def test_a_sketch_from_the_last_estimate_is_close_to_the_full_fit():
    fitter, rng = paired(MODEL, "em"), stream(1, "fit")
    before, after = (lesson_field(pattern="block", percent=percent) for percent in (20, 25))
    rough = sketching(fitter, fitter.run([before], [rng])[0].theta).run([after], [rng])[0]
    assert len(rough.iterates) == 3
    np.testing.assert_allclose(rough.theta, fitter.run([after], [rng])[0].theta, atol=0.01)


def test_the_training_gaps_shown_stay_within_those_trained_on():
    words, mask = training_gaps(paired(MODEL, "masking"), 0.9)
    assert words == "random cells, 10–50%" and mask.mean() == pytest.approx(0.5)
