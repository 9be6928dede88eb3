import math

import numpy as np
import pytest

from jaxbf import InputError
from jaxbf.files.almanac import read_orbits

ENTRY = """******** Week 100 almanac for PRN-{prn:02} ********
ID:                         {prn:02}
Health:                     {health:03}
Eccentricity:               0.1000000000E-001
Time of Applicability(s):  61440.0000
Orbital Inclination(rad):   0.9738937226
Rate of Right Ascen(r/s):  -0.7853981634E-008
SQRT(A)  (m 1/2):           5153.500000
Right Ascen at Week(rad):  -0.1570796327E+001
Argument of Perigee(rad):   0.785398163
Mean Anom(rad):             0.2356194490E+001
Af0(s):                     0.1000000000E-004
Af1(s/s):                   0.0000000000E+000
week:                        100

"""
YUMA = ENTRY.format(prn=1, health=0) + ENTRY.format(prn=2, health=63)
RECORD = (
    "\n{}\n63\n0\n 1.0E-02 1.0E-02 -2.5E-09\n 5.1535E+03 -0.5 0.25\n 0.75 1.0E-05 0.0\n{}\n11\n"
)
SEM = "2  TEST.ALM\n 100 61440\n" + RECORD.format(1, 0) + RECORD.format(2, 63)
ORBIT = [61440, 5153.5, 0.01, *(math.pi * np.array([0.31, -0.5, -2.5e-9, 0.25, 0.75]))]


@pytest.mark.parametrize("text", [YUMA, SEM], ids=["yuma", "sem"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_healthy_orbits_are_read_however_the_file_was_saved(tmp_path, text, encoding, newline):
    (path := tmp_path / "almanac").write_bytes(text.replace("\n", newline).encode(encoding))
    np.testing.assert_allclose(read_orbits(path), [ORBIT], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "neither YUMA"),
        ("<html>Not found</html>\n<body>", "neither YUMA"),
        ("\x7fELF\0\0\0", "not a text file"),
        (YUMA[:-200], "line 17 lacks"),
        (YUMA.replace("5153.500000", "n/a"), "line 8 has 'n/a'"),
        (YUMA.replace("5153.500000", "1e999"), "line 8 has '1e999'"),
        (YUMA.replace("5153.500000", "51.535"), "no navigation satellite's orbit"),
        (YUMA + YUMA, "PRN twice"),
        (ENTRY.format(prn=1, health=1), "no healthy satellite"),
        (SEM[:-8], "announces 2 satellites"),
        ("0" * 2**21, "more than any almanac"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_almanac_is_refused_with_its_cause(tmp_path, text, message):
    (path := tmp_path / "almanac").write_text(text)
    with pytest.raises(InputError, match=message):
        read_orbits(path)


def test_both_real_files_hold_the_same_healthy_orbits(shared_data):
    yuma, sem = (read_orbits(shared_data / "gps-almanac" / n) for n in ("yuma.txt", "current.al3"))
    assert len(yuma) == 31 - 2
    np.testing.assert_allclose(yuma, sem, rtol=1e-6, atol=1e-12)
