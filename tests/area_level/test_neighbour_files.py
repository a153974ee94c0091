import pytest

from saepipe.errors import InputError
from saepipe.tables.by_area.neighbours import read_neighbours


def read(tmp_path, text, name="links.csv"):
    (tmp_path / name).write_text(text)
    return read_neighbours(tmp_path / name, None, list("1234"))[0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "area,next\n1,2\n1,3\n2,3\n4,\n",
        ",area,next\n0,1,2\n1,1,3\n2,2,3\n",
        "area,next,name,other\n1,2,Ayr,Bude\n1,3,Ayr,Cork\n2,3,Bude,Cork\n",
        "area,next,weight\n1,2,0.5\n1,3,0.5\n2,3,1\n",
    ],
)
def test_pairs_may_have_columns_that_describe_one_area(tmp_path, text):
    assert read(tmp_path, text) == [[0, 1], [0, 2], [1, 2]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("wide.csv", "area,n1,n2\n1,2,3\n2,1,3\n3,1,2\n"),
        ("unnamed.csv", "area,next,\n1,2,3\n2,1,3\n3,1,2\n"),
        ("ragged.csv", "area,next\n1,2,3\n2,1,3,4\n3,1,2\n"),
        ("counted.csv", "area,count,list\n1,2,2 3\n2,2,1 3\n3,2,1 2\n"),
        ("counted_pairs.csv", "area,count,next\n1,2,2\n1,2,3\n2,1,3\n"),
        ("weights.csv", "area,next,weight\n1,2,1\n1,3,0\n2,3,1\n"),
        ("flags.csv", "area,next,touches\n1,2,yes\n1,3,no\n2,3,yes\n"),
        ("matrix.csv", ",1,2,3,4\n1,0,1,0,0\n2,1,0,1,0\n3,0,1,0,1\n4,0,0,1,0\n"),
        ("bare.csv", "0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n"),
        ("headless.csv", "1,2\n2,3\n"),
        ("links.gal", "3\n1 2\n2 3\n2 1\n1\n3 1\n1\n"),
        ("geoda.gal", "0 3 map code\n1 2\n2 3\n2 1\n1\n3 1\n1\n"),
        ("links.gwt", "0 3 map code\n1 2 0.5\n2 1 0.5\n2 3 0.7\n"),
        ("list.txt", '"A, N"\t1\t"A, N"\t1\n\t\t"B, N"\t2\n\t\t"C, N"\t3\n"B, N"\t2\t"B, N"\t2\n\t\t"A, N"\t1\n'),
    ],
)
def test_another_layout_is_refused_with_the_right_one(tmp_path, name, text):
    with pytest.raises(InputError, match="one row for each pair") as refusal:
        read(tmp_path, text, name)
    assert not any(word in str(refusal.value) for word in ("header_row", "quote"))
