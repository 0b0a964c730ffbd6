"""States may be words."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

WORDS = ["wet", "Dry", "light rain", "snow"]
SERIES = np.random.default_rng(0).choice(WORDS, 60).tolist()
EXPECTED = Counter(pairwise(SERIES))


def named_counts(source, **options):
    network = ug.build(ug.Data(source, labels=True, **options))
    links = network.links.tocoo()
    names = network.names
    return {
        (names[i], names[j]): n for i, j, n in zip(links.row, links.col, links.data, strict=True)
    }


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        lambda words: np.array(words, "S"),
        pd.Series,
        lambda words: pd.Series(words, dtype="category"),
        lambda words: pd.DataFrame({"sky": words}),
    ],
)
def test_words_in_memory_are_states(form):
    assert named_counts(form(SERIES)) == EXPECTED


@pytest.mark.parametrize(
    "header, line, options",
    [
        ("", "{word}", {}),
        ("sky", "{word}", {}),
        ('"sky"', '"{word}"', {"columns": "Sky"}),
        ("day,sky", "{day},{word}", {"time": "day"}),
        ("place;sky", "Oslo;{word}", {"track": "place"}),
        ("place\tsky", "Oslo\t{word} ", {"columns": "sky"}),
    ],
)
def test_words_in_a_text_file_are_states(header, line, options):
    lines = [line.format(day=day, word=word) for day, word in enumerate(SERIES)]
    Path("sky.csv").write_text("\n".join([header, *lines]))
    assert named_counts("sky.csv", **options) == EXPECTED


def test_pairs_and_several_tracks_share_their_states():
    Path("moves.csv").write_text("to,from\n" + "".join(f"{b},{a}\n" for a, b in pairwise(SERIES)))
    assert named_counts("moves.csv", pairs=True) == EXPECTED
    assert named_counts([["b", "c", "b"], ["a", "b"]]) == Counter(map(tuple, ["bc", "cb", "ab"]))


def test_a_missing_state_breaks_the_track_but_none_is_a_state(caplog):
    series = pd.Series(["none", "rain", None, "rain", "NA", "none", "none", "-999", "rain"])
    assert named_counts(series, fill=-999) == {("none", "rain"): 1, ("none", "none"): 1}
    assert "'none' is taken as a state" in caplog.text


def test_one_word_among_numbers_is_a_slip_and_several_are_states(caplog):
    with pytest.raises(ug.InputError, match="'1O' is not a number"):
        named_counts(np.array(["1", "2", "1O", "1"]))
    assert named_counts(np.array(["1", "D", "D"])) == {("1", "D"): 1, ("D", "D"): 1}
    assert "mix numbers with words" in caplog.text


def test_other_names_are_another_run_and_are_printed(cli, store):
    for file, words in ("a.txt", SERIES), ("b.txt", map(str.upper, SERIES)):
        Path(file).write_text("\n".join(words))
        assert "--labels" in cli.attempt("ingest", file).err
        cli("ingest --labels", file)
    assert len(cli.rows("runs")) == 2
    assert "LIGHT RAIN" in cli("stationary --cells").out


def test_words_in_a_sheet_are_states():
    pd.DataFrame({"sky": SERIES}).to_excel("sky.xlsx", index=False)
    assert named_counts("sky.xlsx") == EXPECTED
