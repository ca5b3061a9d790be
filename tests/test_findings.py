import copy
import pickle

from jaxgate.findings import Finding, Weight, caution, detail, fatal, listed, note, ranked, split


def test_the_weightiest_comes_first_and_a_plain_sentence_is_a_warning():
    warnings, notes = split([detail("a", "A."), note("b", "B."), "C.", fatal("d", "D.", "Do.")])
    assert (warnings, notes) == (["D. Do.", "C."], ["B.", "A."])


def test_a_finding_about_several_files_is_said_once():
    found = [caution("leak", "It leaks.", "Seal.").about(f"{n}.abf") for n in range(9)]
    assert ranked([*found, found[0], "Same.", "Same."]) == [
        "0.abf: It leaks. There are similar findings for 1.abf, 2.abf, 3.abf, 4.abf and 4 more. "
        "Seal.",
        "Same.",
    ]


def test_a_note_does_not_merge_with_a_warning_of_its_kind():
    found = [note("misfit", "Close.", subject="a"), caution("misfit", "Fair.", subject="b")]
    assert ranked(found) == ["Fair.", "Close."]


def test_a_finding_survives_copies_and_storage():
    finding = caution("leak", "It leaks.", "Seal.", "a.abf")
    copies = copy.deepcopy(finding), pickle.loads(pickle.dumps(finding))
    for again in (*copies, Finding.of(finding.record())):
        assert (again, again.weight, again.subject) == ("It leaks. Seal.", Weight.CAUTION, "a.abf")


def test_names_are_listed_as_in_a_sentence():
    assert [listed([*"abc"][:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]
