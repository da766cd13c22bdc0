import gzip
from pathlib import Path

import pytest

from tailrace import StudyError
from tests.support.studies import read

# Made-up readings under each generation of header.
FILES = {
    "1996.txt": "YY MM DD hh WD   WSPD GST BAR\n96 02 29 23 099 04.5 05.0 0999.0\n",
    "2000.txt": "YYYY MM DD hh WD WSPD GST BAR TIDE\n2000 01 01 00 999 99.0 99.0 9999.0\n"
    "2000 09 01 00 10 1.5 2 1000 99.00\n",
    "2005.txt": "YYYY MM DD hh mm WD WSPD GST BAR\n2005 01 01 00 00 20 2.5 3.0 1001.0\n",
    "2009.txt.gz": "#YY MM DD hh mm WDIR WSPD GST PRES\n#yr mo dy hr mn degT m/s m/s hPa\n"
    "2008 12 31 23 50 30 3.5 MM 1002\n",
}


def test_every_generation_of_header():
    for name, text in FILES.items():
        Path(name).write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    speed, notes = read("ndbc", path="*.txt*")
    assert (speed.values.tolist(), speed.unit, speed.step) == ([4.5, 1.5, 2.5, 3.5], "m/s", None)
    assert (str(speed.times[0]), str(speed.times[-1])) == ("1996-02-29 23:00:00+00:00", "2008-12-31 23:50:00+00:00")
    assert list(notes.values()) == [1]
    assert read("ndbc", path="*.txt*", column="WDIR")[0].values[0] == 99
    assert read("ndbc", path="*.txt*", column="PRES")[0].values.tolist() == [999, 1000, 1001, 1002]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,speed\n", "line 1: .*YY MM DD hh"),
        ("", "line 1: .*YY MM DD hh"),
        (FILES["2005.txt"] + "2005 01 01 01 00 20 2", "line 3: .* 7 cells"),
        (FILES["2005.txt"].replace("01 01", "02 30"), "line 2, column 'time': '2005-02-30"),
        (FILES["2005.txt"].replace("2.5", "calm"), "line 2, column 'WSPD': 'calm'"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(text, message):
    Path("buoy.txt").write_text(text)
    with pytest.raises(StudyError, match=f"buoy.txt.*{message}"):
        read("ndbc", path="buoy.txt")


def test_every_real_buoy_file_agrees_with_a_plain_reading(real_data):
    files = sorted((real_data / "ndbc").iterdir())
    assert len(files) >= 20
    for file in files:
        header, *rows = (line.split() for line in gzip.decompress(file.read_bytes()).decode().splitlines())
        speeds = [float(row[header.index("WSPD")]) for row in rows if row[0] != "#yr"]
        assert read("ndbc", path=file)[0].values.tolist() == [speed for speed in speeds if speed != 99]
