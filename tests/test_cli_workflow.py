"""The commands for evidence, partitions, sensitivity and merging give the library's answers."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from mixtures import quietly
from numpy.testing import assert_allclose, assert_array_equal

import ssg_bayes as sb
from ssg_bayes.cli import main
from ssg_bayes.cli.arguments import parser
from ssg_bayes.cli.workflow_arguments import EXAMPLES


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else out

    return printed


def test_the_examples_parse():
    for command, examples in EXAMPLES.items():
        for example in examples:
            assert parser().parse_args([command, *shlex.split(example)]).result.endswith(".nc")


def test_select_by_evidence_and_then_question_the_winner(run):
    model = "faithful --columns waiting -k 1-2 --family normal --criterion evidence"
    short = "--chains 2 --draws 200 --warmup 100"
    table = json.loads(run(f"select {model} {short} --json --out post.nc --plot k.png"))["table"]
    assert table[0]["n_components"] == 2 and table[0]["probability"] > 0.999
    post = sb.load("post.nc")
    assert json.loads(run("evidence post.nc --json"))["log_evidence"] == table[0]["log_evidence"]

    assert "Binder" in run("partition post.nc --loss binder --out rows.csv --plot pairs.png")
    assert_array_equal(pd.read_csv("rows.csv")["label"], post.partition("binder").labels)
    run("sensitivity post.nc --out table.csv --plot prior.png")
    assert_allclose(pd.read_csv("table.csv")["prior"], post.sensitivity()["prior"])
    for name in ("k", "pairs", "prior"):
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_every_way_to_merge_gives_the_same_labels(run):
    shown = run("fit faithful -k 3 --family normal --merge 2 --out fit.nc --out fit.csv")
    merged = quietly(sb.load, "fit.nc").merge(2)
    assert "Merged clusters" in shown
    run("merge fit.nc --clusters 2 --out merge.csv --plot entropy.svg")
    run("predict fit.nc faithful --merge auto --out predict.csv")
    for name in ("fit", "merge", "predict"):
        table = pd.read_csv(f"{name}.csv")
        assert_array_equal(table["label"], merged.labels)
        assert_allclose(table.filter(like="probability"), merged.responsibilities, atol=1e-9)
    assert json.loads(run("merge fit.nc --json"))["groups"] == list(map(list, merged.groups))

    assert "from 1 to 3, not 4" in run("fit faithful -k 3 --merge 4", 1)
    assert "needs a posterior" in run("evidence fit.nc", 1)
    assert "needs a .csv name" in run("merge fit.nc --out merged.nc", 1)
