import pytest

import stochuq as sq
from stochuq.io.candidates import read_candidate


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "x").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_candidate(tmp_path / "x", None)[0]

    return read


@pytest.mark.parametrize(
    "content",
    [
        '{"x[a,1]": 1.5, "y": -2}',
        '{"x[a,1]": 1.5, "y": -2}'.encode("utf-16"),
        '{"format": 1, "xhat": {"x[a,1]": 1.5, "y": -2}}',
        'name,value\n"x[a,1]",1.5\ny,-2\n',
        "x[a,1],1.5\n\ny,-2",
        "My plan\nName; Value\nx[a,1];1,5\ny;-2\n",
        "value\tnote\tname\n1.5\tok\tx[a,1]\n-2\t\ty\n",
    ],
)
def test_every_form_gives_the_same_candidate(read, content):
    assert read(content) == {"x[a,1]": 1.5, "y": -2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": 1, "x": 2}', "'x' twice"),
        ("x,1\nx,2", "'x' twice"),
        ("name,value\n,1\n,2", "Line 2 .* names no variable"),
        ('{"x": NaN}', "'x' is NaN"),
        ('{"x": 1,}', "not valid JSON"),
        ("[1, 2]", "must map variable names"),
        ("name,value\nx,\ny,2", "Line 2 .* 'x'"),
        ("name,value\nx,1,5", "Line 2"),
        ("x;1.500", "decimals or thousands"),
        ("", "no candidate"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(sq.InputError, match=message):
        read(content)
