from rtesi.messages.seizures import Origin


def describe_given_side(origin: Origin) -> str:
    """For an origin on a side that the reader gave."""
    odds = f"{origin.side_probability.get(origin.side, 0):.0%}", f"{origin.lobe_probability.get(origin.lobe, 0):.0%}"
    return (
        f"{origin.side} {origin.lobe} ({origin.region}; the reader's side, which rtesi gives {odds[0]}; lobe {odds[1]})"
    )
