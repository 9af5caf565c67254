"""Work that is remembered."""

from pycausl_fusion._model.memo import Memo


def worked_on(memo, keys):
    done = []
    for key in keys:
        assert memo(key, lambda k: done.append(k) or k.upper(), key) == key.upper()
    return "".join(done)


def test_each_key_is_worked_on_once():
    assert worked_on(Memo(), "abacb") == "abc"


def test_a_full_memo_starts_afresh():
    assert worked_on(Memo(most=1), "aabba") == "aba"
