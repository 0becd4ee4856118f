"""Modules are swapped, moved and mistyped, by operators who write it down in any order."""

from contextlib import closing

import pytest

from storage.queries.specimens import specimens_of
from storage.store.database import open_for_reading
from tests.sites import load_address, module
from tests.storage.chronicle import DAY, LARGE, POA, SMALL, nameplate, true_power


def m1(**keys):
    return {"modules": {"m1": keys}}


LARGER = m1(nameplate=nameplate(LARGE))


def note_then_edit(site):
    site.note().edit(**LARGER).reload().sweep(design=LARGE)


def edit_then_note(site):
    site.edit(**LARGER).restart().sweep(design=LARGE).wait(3600).note()


def edit_days_after_the_note(site):
    site.note().sweep(design=LARGE).wait(5 * DAY).edit(**LARGER).reload()


def edit_days_late_and_note_later(site):
    site.wait(600).sweep(design=LARGE).wait(5 * DAY).edit(**LARGER).reload()
    site.wait(DAY).note(ago=6 * DAY + 600)


def reprocess_before_the_note(site):
    site.wait(600).sweep(design=LARGE).edit(**LARGER)
    assert "--kind swap --module m1 --at" in site.reprocess().remarks[0]
    assert site.column("specimen") == ["m1 #1"] * 2
    site.note(ago=600).reload()


def note_with_only_the_day(site):
    site.edit(**LARGER).restart().sweep(design=LARGE).wait(3 * DAY)
    site.note(ago=3 * DAY + (site.now() + 60 - 6 * 3600) % DAY)


def another_model_and_no_note(site):
    site.edit(**LARGER).edit(**m1(model="Large")).reload().sweep(design=LARGE)


def the_name_used_again(site):
    table = site.file["modules"]["m1"]
    site.edit(modules={"m1": None}).reload().wait(DAY)
    site.edit(modules={"m1": table}).edit(**LARGER).reload().sweep(design=LARGE)


@pytest.mark.parametrize(
    "swap",
    [
        *(note_then_edit, edit_then_note, edit_days_after_the_note, edit_days_late_and_note_later),
        *(reprocess_before_the_note, note_with_only_the_day),
        *(another_model_and_no_note, the_name_used_again),
    ],
)
def test_each_specimen_keeps_its_data_sheet_without_a_serial_number(site, swap):
    swap(site.edit(**m1(model="Small")).restart().sweep())
    site.sweep(design=LARGE).reprocess()
    site.assert_true(SMALL, LARGE, LARGE)
    assert site.column("specimen") == ["m1 #1", "m1 #2", "m1 #2"]


def test_a_correction_reaches_its_own_specimen_and_no_other(site):
    site.edit(**m1(serial="A", area=1.6, nameplate={"i_sc": 84.9})).restart().sweep()
    site.edit(**m1(nameplate={"i_sc": 8.49})).reload()
    site.edit(**LARGER).edit(**m1(serial="B", area=20.0, nameplate={"gamma": -0.9}))
    site.reload().sweep(design=LARGE).wait(90 * DAY).edit(**LARGER).edit(**m1(area=2.0)).reprocess()
    site.assert_true(SMALL, LARGE)
    assert site.column("specimen") == ["A", "B"]
    efficiencies = [true_power(SMALL) / POA / 1.6, true_power(LARGE) / POA / 2]
    assert site.column("efficiency") == pytest.approx(efficiencies, rel=1e-3)
    assert site.column("j_sc")[1] == pytest.approx(site.column("i_sc")[1] * 1000 / 20_000)


def test_a_correction_just_before_the_swap_of_a_like_module_is_not_the_swap(site):
    site.edit(**m1(nameplate={"i_sc": 84.9, "v_oc": 3.68})).restart().sweep()
    site.edit(**m1(nameplate=nameplate(SMALL))).reprocess()
    site.reload().sweep().note().sweep().reprocess()
    site.assert_true(SMALL, SMALL, SMALL)
    assert site.column("specimen") == ["m1 #1", "m1 #1", "m1 #2"]


def test_a_serial_number_may_come_late_and_be_mistyped(site):
    site.restart().sweep().edit(**m1(serial="ab-1O7")).reload().sweep()
    site.edit(**m1(serial="AB 107")).reload()
    assert site.column("specimen") == ["AB 107"] * 2
    assert 'mistyped_serial = "AB 107"' in site.edit(**m1(serial="AB 170")).reprocess().remarks[0]
    assert site.reload().sweep().column("specimen") == ["AB 107", "AB 107", "AB 170"]
    assert site.edit(**m1(mistyped_serial="AB 107")).reload().column("specimen") == ["AB 170"] * 3
    site.edit(**m1(serial=171)).reload().sweep()
    assert site.column("specimen") == [*["AB 170"] * 3, "171"]


def test_a_noted_swap_ends_a_serial_number_that_is_still_in_the_file(site):
    site.edit(**m1(serial="A")).restart().sweep().note().sweep()
    assert site.column("specimen") == ["A", "m1 #2"]
    assert site.retract().column("specimen") == ["A", "A"]
    site.note().sweep().wait(9 * DAY).edit(**m1(serial="B")).reload()
    assert site.column("specimen") == ["A", "A", "B"]
    with closing(open_for_reading(site.store)) as db:
        first, second = specimens_of(db, "my-site", "m1")
    assert (first.since, first.until, second.until) == (None, second.since, None)
    assert second.since == pytest.approx(site.now() - 9 * DAY - 120)


def test_two_modules_change_places_and_a_later_correction_follows_its_specimen(site):
    wrong = nameplate(SMALL) | {"gamma": -0.9}
    load = {"driver": "bk8600", "address": load_address()}
    other = module(load="load2", serial="B", nameplate=nameplate(LARGE))
    site.edit(instruments={"load2": load}, modules={"m2": other})
    site.edit(**m1(serial="A", nameplate=wrong)).restart().sweep().sweep("m2", LARGE)
    site.edit(**LARGER).edit(modules={"m1": {"serial": "B"}, "m2": {"serial": "A"}})
    site.edit(modules={"m2": {"nameplate": wrong}}).restart().sweep("m1", LARGE).sweep("m2")
    site.edit(modules={"m2": {"nameplate": nameplate(SMALL)}}).reprocess()
    site.assert_true(SMALL, LARGE, LARGE, SMALL)
    assert site.column("specimen") == ["A", "B", "B", "A"]


@pytest.mark.parametrize("error", [30 * DAY, -3 * DAY, 3000 * DAY])
def test_an_edit_under_a_wrong_clock_keeps_its_place_in_the_order(site, error):
    site.edit(**m1(serial="A")).restart().sweep()
    site.error = error
    site.edit(**LARGER).edit(**m1(serial="B")).restart()
    site.error = 0
    site.sweep(design=LARGE).wait(2 * DAY).note().sweep()
    site.edit(**m1(serial="C", nameplate=nameplate(SMALL))).reload().sweep().reprocess()
    site.assert_true(SMALL, LARGE, SMALL, SMALL)
    assert site.column("specimen") == ["A", "B", "C", "C"]


def test_one_figure_for_the_leads_holds_while_it_stands_and_dated_ones_reach_the_past(site):
    site.restart().sweep(leads=0.1, zero=0.03)
    site.edit(**m1(lead_resistance=0.2)).reload().sweep(leads=0.2, zero=0.03)
    site.edit(**m1(lead_resistance=0.3)).reload().sweep(leads=0.3).sweep(leads=0.4).reprocess()
    assert site.column("lead_resistance") == [None, 0.2, 0.3, 0.3]
    site.edit(**m1(lead_resistance=[{"from": site.date(ago=90), "ohm": 0.4}])).reprocess()
    assert site.column("lead_resistance") == [None, 0.2, 0.3, 0.4]
    times = [*site.column("time")]
    dated = [{"from": time, "ohm": number / 10} for number, time in enumerate(times, 1)]
    site.edit(**m1(lead_resistance=dated)).reprocess()
    site.assert_true(*[SMALL] * 4)


def test_a_specimen_that_has_gone_can_be_corrected_by_its_name(site):
    site.edit(**m1(nameplate={"gamma": -0.9})).restart().sweep()
    note_then_edit(site)
    correction = {"nameplate": {"gamma": nameplate(SMALL)["gamma"]}}
    (remark,) = site.edit(specimens={"m1 #1": correction, "m1 #2": {"area": 9}}).reprocess().remarks
    assert "no effect for 'm1 #2'" in remark
    site.edit(specimens=None).rename("modules", m1="east").reprocess()
    site.assert_true(SMALL, LARGE)
    assert site.column("area") == [None, None]
