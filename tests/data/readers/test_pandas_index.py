"""pandas' index is never an axis, and gets a warning where it shows that rows are no neighbours."""

import numpy as np
import pandas as pd
import pytest

import ulamgraph as ug

FRAME = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["x", "y"])


def in_memory(frame):
    return frame


def in_parquet(frame):
    frame.to_parquet("a.parquet")
    return "a.parquet"


def names_and_steps(source, **options):
    network = ug.build(ug.Data(source, **options), M=2)
    return list(network.grid.names), network.links.sum()


@pytest.mark.parametrize("saved", [in_memory, in_parquet])
def test_row_numbers_are_no_axis(saved, caplog):
    FRAME.to_csv("a.csv")
    timed = FRAME.set_axis(pd.Index(np.arange(12) / 10, name="t"))
    for frame in pd.read_csv("a.csv"), FRAME.reset_index(), FRAME.sort_values("x"), timed:
        assert names_and_steps(saved(frame)) == (["x", "y"], 11)
    assert "index" not in caplog.text
    measured = FRAME.assign(index=FRAME["x"] ** 2)
    assert names_and_steps(saved(measured)) == (["x", "y", "index"], 11)


def test_row_numbers_in_a_text_file_are_no_axis():
    FRAME.to_csv("a.csv")
    for frame in pd.read_csv("a.csv"), FRAME.reset_index():
        for has_index in True, False:
            frame.to_csv("b.csv", index=has_index)
            assert names_and_steps("b.csv") == (["x", "y"], 11)
    assert names_and_steps("b.csv", columns="index,x") == (["index", "x"], 11)


@pytest.mark.parametrize("saved", [in_memory, in_parquet])
def test_dropped_rows_and_joined_frames_are_told(saved, caplog):
    source = saved(FRAME.drop([4, 5]))
    assert names_and_steps(source) == (["x", "y"], 9)
    name = caplog.text.split("skips values")[1].split("'")[1]
    assert names_and_steps(source, time=name) == (["x", "y"], 8)
    ug.Data(saved(pd.concat([FRAME] * 3)))
    assert "starts again 2 time(s)" in caplog.text
