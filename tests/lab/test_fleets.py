from collections import Counter
from dataclasses import replace

from meek.lab.fleets import drawn_fleet, likely_sizes, resized_fleet
from meek.lab.town import Town

TOWN = Town().scenario(8, 24, 10)
SORTED_BY_KIND = [
    replace(phone, capabilities=frozenset({"aid" if i < 6 else "fire"}))
    for i, phone in enumerate(TOWN.phones)
]


def kinds(size):
    fleet = resized_fleet(SORTED_BY_KIND, TOWN.tasks, size, 0)
    assert len({phone.id for phone in fleet}) == size
    return Counter(name for phone in fleet for name in phone.capabilities)


def test_resizing_keeps_the_mix_even_of_a_file_sorted_by_kind():
    assert kinds(2) == {"aid": 1, "fire": 1}
    assert kinds(4) == {"aid": 3, "fire": 1}
    assert kinds(16) == {"aid": 12, "fire": 4}


def test_its_own_size_is_the_fleet_itself():
    assert set(resized_fleet(TOWN.phones, TOWN.tasks, 8, 0)) == set(TOWN.phones)


def test_a_larger_fleet_holds_every_smaller_one():
    resized = [set(resized_fleet(TOWN.phones, TOWN.tasks, n, 1)) for n in (3, 7, 9, 20)]
    assert resized[0] < resized[1] < resized[2] < resized[3]
    assert drawn_fleet(TOWN.tasks, 9, 30, 1)[:4] == drawn_fleet(TOWN.tasks, 4, 30, 1)


def test_drawn_phones_stand_at_tasks_and_can_take_any():
    for phone in drawn_fleet(TOWN.tasks, 5, 42, 0):
        assert phone.place in {task.place for task in TOWN.tasks}
        assert (phone.capabilities, phone.max_speed_kmh) == ({"aid", "fire", "medic"}, 42)


def test_sizes_follow_the_load_whatever_one_stray_date():
    task = replace(TOWN.tasks[0], duration_s=600)
    steady = [replace(task, arrival=60 * i, not_before=60 * i) for i in range(5000)]
    assert likely_sizes(steady) == likely_sizes([*steady, task]) == [10, 15, 20, 30]
    assert likely_sizes([replace(task, duration_s=0)]) == [1, 2, 3, 4]
