"""Catalogue cars against real drivers: python -m benchmarks.drivers"""

import warnings
from itertools import pairwise

import pandas as pd

import evlab
from benchmarks.measure import show
from benchmarks.problems import MIRROR
from evlab import Charger, Network, Scenario, Vehicle

# Bjørn Nyland's timed 1,000 km runs, as tabulated in https://github.com/tordar/tb-data: hours, minutes and
# the mean °C. Each model that the catalogue has with the same battery stands once, with its quickest run.
RUNS = {
    "Audi e-tron 50 2019": (11, 55, 8),
    "Audi e-tron 55 2019": (10, 20, 16),
    "BMW i3 120 Ah 2020": (14, 0, 6),
    "BMW iX3 2020": (10, 30, 2),
    "Citroen ë-C4 2020": (11, 15, 19),
    "Ford Mustang Mach e AWD 98,8 kWh 2020": (11, 30, 2.5),
    "Ford Mustang Mach e RWD 98,8 kWh 2020": (10, 25, 17),
    "Honda e 2020": (16, 0, 15),
    "Hyundai Ioniq 2016": (11, 55, 21),
    "Hyundai Ioniq 2019": (14, 20, 3.5),
    "Hyundai Ioniq 5 2021": (10, 0, 18),
    "Hyundai Kona 64 kWh 7,2 kW-AC 2018": (11, 30, 5.5),
    "Jaguar i-Pace EV320 2020": (12, 15, 2),
    "Mercedes Benz EQA 250 2021": (10, 20, 18),
    "Mercedes Benz EQC 7,4 kW-AC 2019": (11, 0, 18.5),
    "Mercedes Benz EQV 300 Long 2020": (11, 55, 9),
    "MG ZS EV 2020": (14, 40, 4),
    "Nissan Leaf e+ 62 kWh 2019": (14, 10, 4),
    "Opel Ampera e CCS 2017": (13, 50, 13),
    "Peugeot e-208 11 kW-AC 2020": (12, 30, 17),
    "Polestar 2 2020": (10, 40, 4),
    "Renault Zoe R135 ZE50 2019": (14, 35, 4),
    "Skoda Enyaq iV 82 kWh 125 kW-DC 2020": (10, 20, 13),
    "Tesla Model 3 Performance": (9, 55, 7.5),
    "Tesla Model 3 SR+": (10, 30, 5.5),
    "Tesla Model S Long Range (Raven) 2019": (9, 50, 14),
    "Tesla Model X long range 2020": (10, 20, 16),
    "Tesla Model Y Long Range 2020": (9, 45, 17),
    "Volkswagen e-Golf CCS 2017": (15, 50, -4.5),
    "Volkswagen ID.3 58 kWh 2020": (10, 45, 14),
    "Volkswagen ID.3 77 kWh 2020": (10, 20, 8.5),
    "Volkswagen ID.4 77 kWh 2020": (10, 35, 8),
    "Volvo XC40 P8 Recharge 2020": (12, 15, 6),
}
PETROL_KMH = 116.5  # the mean speed of his reference run in a petrol car
SETUP = 3  # minutes at each stop, which are assumed


def catalogue(names: list[str] | None = None) -> list[Vehicle]:
    """Those cars, or all, without the warnings of what the catalogue assumes."""
    with warnings.catch_warnings(action="ignore", category=evlab.EvlabWarning):
        return evlab.datasets.vehicles(names, mirror=MIRROR)


def motorway(km: int, power: float, speed: float = 120) -> Scenario:
    """One road with a station every 40 km. Its nodes are named by their km."""
    places = range(0, km + 1, 40)
    arcs = [{"source": a, "target": b, "length": 40, "time": 60 * 40 / speed} for a, b in pairwise(places)]
    return Scenario(Network(arcs), chargers=[Charger(place, power, SETUP) for place in places[1:-1]])


def visits(cars: list[Vehicle], km: int = 600) -> dict[str, float]:
    """The mean visit to a 172.5 kW station, of cars that start 50 to 100% full."""
    fleet = [car.replace(initial=(car.battery / 2, car.battery), share=1 / len(cars)) for car in cars]
    flow = evlab.assign(
        motorway(km, 172.5).replace(demand=[(0, km, 60)], vehicles=fleet), unreachable="drop", progress=False
    )
    total = flow.stations[["visits", "load", "energy"]].sum()
    return {
        "minutes": 60 * total["load"] / total["visits"],
        "kWh a plug-hour": total["energy"] / total["load"],
    }


def timed_runs(*, driven: bool = True, cold: bool = False) -> pd.DataFrame:
    """The `observed` and `modelled` minutes of each run. A racing driver has no habits of charging."""
    road, rows = motorway(1000, 350, PETROL_KMH), []
    for car, (hours, minutes, celsius) in zip(catalogue(list(RUNS)), RUNS.values(), strict=True):
        racer = car.as_driven().replace(charge_to=0, charging_speed=1) if driven else car
        racer = racer.thirstier(1 + max(20 - celsius, 0) / 100) if cold else racer
        rows.append((car.name, 60 * hours + minutes, evlab.route(road, 0, 1000, racer).total_time))
    return pd.DataFrame(rows, columns=["car", "observed", "modelled"])


def fast_cars(least_power: float = 50) -> list[Vehicle]:
    """The catalogue's cars that take at least these kW."""
    return [car for car in catalogue() if car.power >= least_power]


def real_visits() -> dict[str, float]:
    """The mean visit to a real 172.5 kW station."""
    real = evlab.datasets.visits(mirror=MIRROR)
    return {
        "minutes": real["minutes"].mean(),
        "kWh a plug-hour": 60 * real["energy"].sum() / real["minutes"].sum(),
    }


def main() -> None:
    """Print visits and timed runs, modelled and observed."""
    warnings.simplefilter("ignore", evlab.EvlabWarning)  # the smallest batteries cannot cover 40 km
    rows = [
        {"drivers": "observed"} | real_visits(),
        {"drivers": "quickest plans, 50 kW"} | visits(fast_cars()),
    ]
    for kw in (40, 50, 100):
        rows.append({"drivers": f"as driven, {kw} kW"} | visits([car.as_driven() for car in fast_cars(kw)]))
    show("Visits of the cars that take at least so many kW", rows)
    rows = []
    for name, options in {
        "rated": {"driven": False},
        "by speed": {},
        "by speed and cold": {"cold": True},
    }.items():
        runs = timed_runs(**options)
        off = 100 * (runs["modelled"] / runs["observed"] - 1)
        rows.append(
            {
                "consumption": name,
                "mean error (%)": off.mean(),
                "absolute (%)": off.abs().mean(),
                "too quick": (off < 0).sum(),
            }
        )
    show(f"{len(RUNS)} timed runs of 1,000 km", rows)


if __name__ == "__main__":
    main()
