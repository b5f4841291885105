"""Random: any phone with a slot, each as likely, in its earliest slot."""

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.slots import Slot


def random(choice: Choice) -> Slot:
    slots = choice.slots
    owners = [slots.schedule.phone_ids[row] for row in slots.rows.tolist()]
    phones = sorted(set(owners))
    phone = phones[choice.rng().integers(len(phones))]
    own = (slots[i] for i, owner in enumerate(owners) if owner == phone)
    return min(own, key=lambda slot: slot.position).because("drawn at random")
