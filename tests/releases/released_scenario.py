"""The scenario that d332e8a saved as `d332e8a/region.toml`. It uses all that format version 3 can hold."""

from evlab import BPR, Charger, FirstCome, Network, Scenario, Vehicle


def region():
    arcs = {"source": ["Köln", "B", 7], "target": ["B", 7, "Köln"], "time": [9, 0.1 + 0.2, 30]}
    arcs |= {"length": [10, 0.5, 44], "capacity": [900, 1800, 600], "toll": [0, 2.5, 0], "zone": "North"}
    nodes = {"node": ["Köln", "B", 7], "x": [7, 7.1, 7.1], "y": [51, 51, 51.004]}
    nodes |= {"region": ["West", "West", "East"], "population": [1000, 20, 0]}
    car = Vehicle(60, (20, 50), 6, 0.17, 0.3, [(0, 150), (0.8, 35)], "Car", final=12, value_of_time=0.3)
    truck = Vehicle(600, consumption=1.2, share=0, name="Truck", power=350, top_speed=80, breaks=(270, 45))
    return Scenario(
        Network(arcs, nodes, law=BPR(), geographic=True),
        [("Köln", 7, 50, None), ("B", "Köln", 5, "Truck"), (7, "B", 7, "conventional")],
        [car.as_driven(), truck],
        [
            Charger("B", 150, 3, 8, 0.45, [(0.5, 90)], 0.1, "Café", 800, 0, operator="N", efficiency=0.93),
            Charger(7, 50),
        ],
        toll_weight=0.02,
        distance_weight=0.04,
        name="Region",
        queue=FirstCome(0.3),
        patience=45,
        detour=0.1,
        profile=[0.5] * 15 + [2.0] * 3 + [1.25] * 6,
        candidates=[Charger("Köln", 350, site_cost=5e5, plug_cost=8e4), Charger(7, 150, plugs=2)],
    )
