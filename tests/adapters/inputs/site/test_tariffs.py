from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from optimizer.system.errors import InputError

ZONE = 'timezone = "Europe/London"'
CONTRACT = """
[tariff]
price = 0.16
holidays = "GB-ENG"
extra_holidays = [2026-01-07]
[[tariff.periods]]
days = ["weekends", "holidays"]
price = 0.10
[[tariff.periods]]
from = "16:00"
to = "19:00"
season = ["11-01", "02-28"]
price = 0.40
[[tariff.periods]]
from = "23:00"
to = "07:00"
price = 0.08
[tariffs.booster]
pumps = ["pmp6"]
price = 0.2
"""


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/London")).timestamp()


def prices(site, moments):
    return site.system.pricing.rates(moments).price[:, 0].tolist()


@pytest.mark.parametrize(
    ("when", "price"),
    [
        ("2026-01-06 12:00", 0.16),
        ("2026-01-06 16:00", 0.40),
        ("2026-01-06 19:00", 0.16),
        ("2028-02-29 17:00", 0.40),
        ("2026-07-07 17:00", 0.16),
        ("2026-07-07 06:59", 0.08),
        ("2026-07-07 07:00", 0.16),
        ("2026-01-10 17:00", 0.10),
        ("2026-12-25 17:00", 0.10),
        ("2026-01-07 17:00", 0.10),
    ],
)
def test_periods_follow_the_local_clock_and_calendar_and_a_station_has_its_own(make_site, when, price):
    assert make_site(CONTRACT, ZONE).system.pricing.rates([at(when)]).price[0].tolist() == [price, price, 0.2]


def test_the_models_prices_hold_when_the_site_has_none(make_site):
    assert prices(make_site("", ZONE), [at("2026-07-07 06:59"), at("2026-07-07 07:00")]) == [0.0244, 0.1194]


@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25), ("2026-06-01", 24)])
def test_each_row_of_a_price_file_holds_for_its_own_period_across_clock_changes(
    make_site, tmp_path, minutes, day, hours
):
    moments = [at(day) + 60 * minutes * row for row in range(hours * 60 // minutes)]
    local = [datetime.fromtimestamp(moment, ZoneInfo("Europe/London")) for moment in moments]
    rows = [f"{time:%Y-%m-%d %H:%M},{row - 2}" for row, time in enumerate(local)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,GBP/MWh", *rows]))
    site = make_site('[tariff]\nfile = "prices.csv"', ZONE)
    assert prices(site, [moment + 1 for moment in moments]) == pytest.approx([(k - 2) / 1000 for k in range(len(rows))])
    assert site.system.pricing.prices_end == at(str(local[0].date() + timedelta(days=1)))
    assert tmp_path / "prices.csv" in site.files


@pytest.mark.parametrize(("key", "price", "note"), [("price = 0.5", 0.5, "own figures"), ("", 9, "day is repeated")])
def test_when_prices_run_out_the_fallback_holds_and_is_stated(make_site, tmp_path, key, price, note):
    (tmp_path / "prices.csv").write_text("".join(f"2026-01-05 {hour:02}:00,{hour}\n" for hour in range(24)))
    rates = make_site(f'[tariff]\nfile = "prices.csv"\n{key}', ZONE).system.pricing.rates([at("2026-01-08 09:30")])
    assert rates.price[0, 0] == price
    assert "prices.csv has nothing for Thu 08 Jan 09:30" in rates.notes[0] and note in rates.notes[0]


@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        ("", [0.1, 0.1]),
        ('minimise = "energy"', [1, 1]),
        ('minimise = "co2"', [0.2, 0.4]),
        ("co2_price = 0.5\nenergy_price = 0.01", [0.21, 0.31]),
    ],
)
def test_energy_and_co2_can_be_the_objective_or_carry_a_price(make_site, tmp_path, objective, weights):
    (tmp_path / "grid.csv").write_text("time,g/kWh\n2026-01-05 00:00,200\n2026-01-05 01:00,400\n")
    site = make_site(f'[tariff]\nprice = 0.1\n[carbon]\nfile = "grid.csv"\nscale = 0.001\n[objective]\n{objective}')
    rates = site.system.pricing.rates([at("2026-01-05 00:30"), at("2026-01-05 01:30")])
    assert rates.weight[:, 0] == pytest.approx(weights)
    assert rates.price[:, 0].tolist() == [0.1, 0.1]


def test_a_monthly_demand_charge_is_weighed_against_the_days_that_are_left(make_site):
    pricing = make_site("[tariff]\ndemand_charge = 10\nbilling_day = 15", ZONE).system.pricing
    assert pricing.billing_period(at("2026-01-05")) == (at("2025-12-15"), at("2026-01-15"))
    assert [pricing.rates([at(day)]).peak_weight for day in ("2026-01-05", "2026-01-14 12:00")] == [1, 10]


def market(make_site, tmp_path, price_at, days=35, keys='published = "13:00"'):
    """A site with hourly prices from Monday 5 January 2026."""
    hours = [datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=hour) for hour in range(24 * days)]
    (tmp_path / "prices.csv").write_text("".join(f"{hour:%Y-%m-%d %H:%M},{price_at(hour)}\n" for hour in hours))
    return make_site(f'[tariff]\nfile = "prices.csv"\nscale = 0.001\n{keys}', ZONE).system.pricing


def usual(hour):
    return (50 if hour.weekday() > 4 else 100) + hour.hour


def test_a_days_prices_are_unknown_until_they_are_published_on_the_day_before(make_site, tmp_path):
    pricing = market(make_site, tmp_path, lambda hour: 900 if hour.date() >= date(2026, 2, 4) else usual(hour))
    before, after = (pricing.known_at(at(f"2026-02-03 {time}")) for time in ("12:59", "13:00"))
    wednesday, saturday = at("2026-02-04 09:30"), at("2026-02-07 09:30")
    assert before.rates([wednesday, saturday]).price[:, 0] == pytest.approx([0.109, 0.059])
    assert before.rates([wednesday]).notes == ()
    assert before.changes(at("2026-02-03 22:30"), at("2026-02-04 02:00")) == [
        at(f"2026-02-{time}") for time in ("03 23:00", "04 00:00", "04 01:00")
    ]
    assert after.rates([wednesday]).price[0, 0] == pytest.approx(0.9)
    assert after == pricing.known_at(at("2026-02-04 12:59")) != before


def test_the_forecast_fades_from_the_last_known_days_level_to_the_usual(make_site, tmp_path):
    pricing = market(make_site, tmp_path, lambda hour: usual(hour) + 200 * (hour.date() >= date(2026, 2, 3)))
    days = [at(f"2026-02-{day:02} 00:30") for day in (4, 5, 25)]
    expected = [0.110 + 0.190 * 0.7, 0.110 + 0.190 * 0.49, 0.110]
    assert pricing.known_at(at("2026-02-03 08:00")).rates(days).price[:, 0] == pytest.approx(expected, abs=1e-4)


def test_a_late_file_of_one_day_is_forecast_from_and_one_that_has_run_out_falls_back(make_site, tmp_path):
    pricing = market(make_site, tmp_path, usual, days=1, keys='published = "13:00"\nprice = 0.5')
    saturday = [at("2026-01-10 09:30")]
    assert pricing.known_at(at("2026-01-05 15:00")).rates(saturday).price[0, 0] == pytest.approx(0.109)
    assert pricing.known_at(at("2026-01-06 00:00")).rates(saturday).price[0, 0] == 0.5
    assert pricing.known_at(at("2026-01-04 12:00")).rates([at("2026-01-05 09:30")]).price[0, 0] == 0.5


def test_without_the_key_the_whole_file_is_known(make_site, tmp_path):
    pricing = market(make_site, tmp_path, usual, days=3, keys="")
    assert pricing.known_at(at("2026-01-05")) == pricing


def test_published_needs_a_file(make_site):
    with pytest.raises(InputError, match="published applies to a file"):
        make_site('[tariff]\nprice = 0.1\npublished = "13:00"')
