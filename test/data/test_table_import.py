"""A log gives the same tuples however it is saved, or a message that names the cause."""

import math

import numpy as np
import pytest
from rig import csv_text, efforts, same_tuples, simulate, true_errors

from ccf_controller.core.errors import InputError
from ccf_controller.data.export import export_csv
from ccf_controller.data.importer import import_sources, load_source
from ccf_controller.data.readers import source as source_module
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.store import Store, load_dataset

LOG = simulate(4, noise=0.02)
TEXT = csv_text(LOG)
LINES = TEXT.splitlines()
DEGREES = LOG * [1000, 180 / math.pi, 180 / math.pi, 1]
GERMAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def run(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_source(path, ImportOptions(**options))

    return run


def with_line(number, line):
    return "\n".join([*LINES[: number - 1], line, *LINES[number:]])


SAME = {
    "tabs": TEXT.replace(",", "\t"),
    "spaces": "# " + TEXT.replace(",", "   "),
    "pipes": TEXT.replace(",", " | "),
    "decimal commas": GERMAN,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "bom and crlf": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without bom": TEXT.encode("utf-16-be"),
    "title and empty rows": 'Run 3, "rig B,,\n,,,\n\n' + TEXT.replace("\n", "\n\n", 5) + ",,,\n",
    "comment under the header": TEXT.replace("\n", "\n# slow, then fast\n", 1),
    "index column": "\n".join(f"{i - 1 if i else ''},{line}" for i, line in enumerate(LINES)),
    "other names": csv_text(LOG, "T,Theta,THETA_DOT,Tau"),
    "unit suffixes": csv_text(DEGREES, "time_ms,angle_deg,velocity_deg_s,torque_Nm"),
    "units in a code page": csv_text(DEGREES, "Time (ms),Angle [°],Speed (°/s),Torque (N·m)").encode(
        "cp1252"
    ),
    "row of units": csv_text(DEGREES, "time,pos,vel,u\nms,deg,deg/s,Nm"),
    "repeated header": "\n".join([*LINES[:100], LINES[0], *LINES[100:]]),
    "last line cut short": TEXT + "4.0,0.3",
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "time of day": "\n".join(
        [LINES[0], *(f"12:00:{t:05.2f},{line.partition(',')[2]}" for t, line in zip(LOG[:, 0], LINES[1:]))]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_saved_another_way(load, name):
    assert same_tuples(load(SAME[name]).dataset, load(TEXT).dataset, 1e-6)


REFUSED = {
    "it is empty": "",
    "no rows of numbers": LINES[0],
    "no torque column": csv_text(LOG[:, :3], "time,position,velocity"),
    "no time column": "\n".join(LINES[1:]),
    "could be any of 'position', 'angle'": csv_text(LOG[:, [0, 1, 1, 3]], "time,position,angle,torque"),
    "line 2, column 'time': '#DIV/0!'": with_line(2, "#DIV/0!,0.1,0.1,0.1"),
    "line 50, column 'velocity': 'fast'": with_line(50, "0.48,0.1,fast,0.1"),
    "line 50 has 2 cells": with_line(50, "0.48,0.1"),
    "line 50 has 5 cells": with_line(50, "0.48,0,1,0.1,0.1"),
    "decimal mark is unclear": with_line(50, '0.48,0.1,"1,234",0.1'),
    "not a known unit of torque": csv_text(LOG, "time,position,velocity,torque (A)"),
    "10 s apart": csv_text(LOG * [1000, 1, 1, 1]),
    "seems to be in deg/s": csv_text(LOG * [1, 1, 180 / math.pi, 1]),
    "position seems to be in degrees": csv_text(LOG * [1, 180 / math.pi, 1, 1]),
    "wrong sign": csv_text(LOG * [1, 1, -1, 1]),
    "zero throughout": csv_text(LOG * [1, 1, 1, 0]),
    "sort by time": csv_text(np.random.default_rng(0).permutation(LOG)),
    "too few digits": csv_text(np.column_stack((LOG[:, 0].round(1), LOG[:, 1:]))),
    "fewer than 12 rows": csv_text(LOG[:5]),
    "workbook": b"PK\x03\x04" + bytes(50),
    "not a text table": bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(load, message):
    with pytest.raises(InputError) as error:
        load(REFUSED[message])
    assert message in str(error.value)
    assert "log.csv" in str(error.value)


def test_degrees_without_a_unit_get_a_warning(load):
    assert "if its unit is degrees" in "".join(load(csv_text(DEGREES / [1000, 1, 1, 1])).notes)


def test_flags_name_columns_and_units(load):
    columns = ["time=1[ms]", "position=ENC[deg]", "velocity=tacho [deg/s]", "torque=drive"]
    dataset = load(csv_text(DEGREES, "clock,enc,tacho,drive"), columns=columns).dataset
    assert same_tuples(dataset, load(TEXT).dataset, 1e-6)
    with pytest.raises(InputError, match="no column 'x'"):
        load(TEXT, columns=["time=x"])


def test_offset_sign_and_wrapping(load):
    logged = LOG * [1, -1, -1, -1] + [0, 3.5, 0, 0]
    logged[:, 1] = (logged[:, 1] + math.pi) % math.tau - math.pi
    source = load(csv_text(logged), angle_offset=[3.5], angle_sign=[-1])
    assert "angle wraps" in "".join(source.notes)
    assert same_tuples(source.dataset, load(TEXT).dataset, 1e-6)


@pytest.mark.parametrize("has_effort", [True, False])
def test_plotjuggler_rows(load, has_effort):
    joint = "/joint_states/hinge"
    lines = [
        f"__time,/effort_controller/commands/data[0],/joint_states/header/stamp,{joint}/effort,"
        f"{joint}/position,{joint}/velocity"
    ]
    for (t, angle, speed, torque), effort in zip(LOG.tolist(), np.nan_to_num(efforts(LOG) * has_effort)):
        lines += [f"{100 + 2 * t},,{t},{effort},{angle},{speed}", f"{100.0005 + 2 * t},{torque},,,,"]
    source = load("\n".join(lines))
    assert same_tuples(load("\n".join(lines).upper()).dataset, source.dataset)
    assert source.joints == ["hinge"]
    assert len(source.dataset) > 380
    assert ("commands are taken" in "".join(source.notes)) != has_effort
    assert (true_errors(source.dataset) <= source.dataset.noise).all()


def test_several_joints(load):
    other = simulate(4, noise=0.02, seed=1)
    both = np.column_stack((LOG[:, 0], *(log[:, k] for k in (1, 2, 3) for log in (other, LOG))))
    text = csv_text(both, "t,theta_2,theta_1,theta_dot_2,theta_dot_1,torque_2,torque_1")
    source = load(text, joints=["shoulder", "elbow"], window=0.1)
    assert source.joints == ["shoulder", "elbow"]
    assert np.allclose(source.dataset.states[:, [0, 2]], load(TEXT, window=0.1).dataset.states)
    assert same_tuples(load(text, joints=["2"]).dataset, load(csv_text(other)).dataset)
    with pytest.raises(InputError, match="3 values, but there are 2"):
        load(text, angle_offset=[0, 0, 0])


def test_npz_of_tuples_or_columns(load, tmp_path):
    data = load(TEXT).dataset
    path = tmp_path / "a.npz"
    np.savez(path, states=data.states, inputs=data.inputs, derivatives=data.derivatives, noise=data.noise)
    assert same_tuples(load_source(path, ImportOptions()).dataset, data)
    np.savez(path, **dict(zip(("t", "theta", "theta_dot", "torque"), LOG.T)))
    assert same_tuples(load_source(path, ImportOptions()).dataset, data)
    np.savez(path, states=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="plain arrays"):
        load_source(path, ImportOptions())


def test_too_long_a_source_is_refused(load, monkeypatch):
    monkeypatch.setattr(source_module, "MAX_SAMPLES", 100)
    with pytest.raises(InputError, match="limit of 100"):
        load(TEXT)


def test_import_is_all_or_nothing_and_adds_a_source_once(tmp_path):
    files = {"a.csv": TEXT, "copy.csv": GERMAN, "b.csv": csv_text(simulate(2)), "bad.csv": "x"}
    a, copy, b, bad = paths = [tmp_path / name for name in files]
    for path in paths:
        path.write_text(files[path.name])
    out = tmp_path / "new" / "store.db"
    with pytest.raises(InputError, match="bad.csv"):
        import_sources([a, bad], out, ImportOptions())
    assert not out.exists()
    assert [source.added > 0 for source in import_sources([a, copy], out, ImportOptions())] == [True, False]
    before = out.read_bytes()
    with pytest.raises(InputError, match="cannot read"):
        import_sources([b, tmp_path / "absent.csv"], out, ImportOptions())
    with pytest.raises(InputError, match="not a ccf store"):
        import_sources([b], a, ImportOptions())
    assert (out.read_bytes(), a.read_text()) == (before, TEXT)
    assert [source.added > 0 for source in import_sources([a, b], out, ImportOptions())] == [False, True]
    with Store.open(out) as store:
        assert [source.description.splitlines()[0] for source in store.sources()] == [str(a), str(b)]


def test_export_imports_again_bit_for_bit(tmp_path):
    log = tmp_path / "log.csv"
    store = tmp_path / "a.db"
    table = tmp_path / "a.csv"
    log.write_text(TEXT)
    import_sources([log], store, ImportOptions())
    assert export_csv(store, table) == len(load_dataset(store))
    assert table.read_text().startswith("theta,theta_dot,torque,theta_ddot,noise\n")
    assert same_tuples(load_source(table, ImportOptions()).dataset, load_dataset(store))
    with pytest.raises(InputError, match="not overwritten"):
        export_csv(store, log)
    assert log.read_text() == TEXT
