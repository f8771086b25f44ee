import dates


def test_nudging_passes_the_checks():
    dates.check("nudging")
