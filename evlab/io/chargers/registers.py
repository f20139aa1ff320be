"""The layouts of public registers of chargers. They are data: every list goes through the same code."""

from collections.abc import Sequence

from evlab.io.tables.columns import CHARGERS, Schema, key

NOT_PUBLIC, NOT_OPEN = "not public", "not open"
SLOTS = range(1, 9)
FEWEST_MARKS = 3  # headings of a register's own that a table must have, to be taken for it
# The columns that only registers have, and their kinds.
_KINDS = {
    **{f"power{slot}": "power" for slot in SLOTS},  # of each cable
    **{f"cable{slot}": "text" for slot in SLOTS},  # its type
    "cables": "number",  # how many like cables the row stands for
    "rating": "power",  # of all the unit's plugs together
    "volts": "number",
    "amps": "number",
    "level": "text",  # this and `current` tell DC from AC
    "current": "text",
    "station_rows": "text",  # rows that share it are one plug each, whatever counts they repeat
}


class Register:
    """A register's layout.

    Args:
        needs: For each thing that its files have, the columns that can give it.
        closed: For some headings, a pattern for the start of a cell that leaves its row out, and why.
        unit: Of its powers, if their headings do not say.
        headings: Those of each column, the surest first. In JSON a heading is the path to a field.
    """

    def __init__(
        self,
        name: str,
        needs: Sequence[str] = (),
        closed: dict[str, tuple[str, str]] | None = None,
        unit: str | None = None,
        /,
        **headings: str,
    ) -> None:
        self.name, self.unit = name, unit
        self.closed = {key(each): rule for names, rule in (closed or {}).items() for each in names.split()}
        self.marks = {*self.closed, *map(key, " ".join(headings.values()).split())}
        # A column that a user adds must have evlab's own name, since a register's may mean something else.
        columns = CHARGERS.kinds | {"position": CHARGERS.columns["position"]}
        columns |= {column: f"{(columns | _KINDS)[column]} {words}" for column, words in headings.items()}
        self.schema = Schema("chargers", ["longitude position", *needs], **columns).forgiving(0)


def _slots(column: str, *headings: str) -> dict[str, str]:
    return {f"{column}{slot}": " ".join(headings).format(slot) for slot in SLOTS}


REGISTERS = (
    Register(
        "the Alternative Fuels Data Center's register",
        ["level1_plugs level2_plugs dc_plugs"],
        {
            "fuel_type_code": ("(?!elec).", "not electric"),
            "access_code groups_with_access_code": ("private", NOT_PUBLIC),
            "status_code": ("[pt]", NOT_OPEN),
        },
        **{f"level{level}_plugs": f"ev_level{level}_evse_num" for level in (1, 2)},
        dc_plugs="ev_dc_fast_count ev_dc_fast_num",
        **{
            f"power{slot}": f"ev_{cable}_power_output"
            for slot, cable in enumerate(("j1772", "ccs", "chademo", "j3400", "j3271"), start=1)
        },
        station_rows="id",
        name="station_name",
        operator="ev_network",
    ),
    Register(
        "the Bundesnetzagentur's register",
        ["plugs", "power1 rating level"],
        {"status": (r"(?!in\sbetrieb).", NOT_OPEN)},
        longitude="längengrad laengengrad langengrad lÃ¤ngengrad",
        latitude="breitengrad",
        plugs="anzahl_ladepunkte anzahl_der_ladepunkte",
        **_slots("power", "p{0}", "nennleistung_stecker{0}"),
        rating="nennleistung_ladeeinrichtung anschlussleistung",
        level="art_der_ladeeinrichtung art_der_ladeeinrichung",
        name="standortbezeichnung anzeigename ort postleitzahl_ort",
        operator="betreiber",
    ),
    Register(
        "the UK's National Chargepoint Registry",
        ["power1", "power2"],
        {"charge_device_status": ("(?!in service).", NOT_OPEN)},
        **_slots("power", "connector{0}_rated_output_kw"),
        **_slots("cable", "connector{0}_type"),
        operator="device_controller_name",
    ),
    Register(
        "the French IRVE schema",
        ["power1"],
        longitude="consolidated_longitude xlongitude",
        latitude="consolidated_latitude ylatitude",
        position="coordonneesXY",
        plug_id="id_pdc_itinerance id_pdc",  # a row is one plug, and repeats its station's nbre_pdc
        power1="puissance_nominale puiss_max",
        level="prise_type_combo_ccs",
        name="nom_station n_station",
        operator="nom_operateur n_operateur nom_enseigne",
    ),
    Register(
        "the Spanish RIPREE register",
        ["power1", "plug_id"],
        longitude="longitud",
        latitude="latitud",
        plug_id="id_punto_de_recarga",
        power1="potencia_maxima",
        level="tipo_de_carga",
        name="nombre_instalacion",
        operator="nombre_operador",
    ),
    Register(
        "Open Charge Map",
        ["plugs_of"],
        {
            "UsageTypeID": (r"[236]\b", NOT_PUBLIC),
            "SubmissionStatusTypeID": (r"1\d{3}\b", NOT_OPEN),  # delisted
            "StatusTypeID Connections.StatusTypeID": (r"(100|150|200|210)\b", NOT_OPEN),
        },
        longitude="AddressInfo.Longitude",
        latitude="AddressInfo.Latitude",
        plugs="NumberOfPoints",
        plugs_of="entry",
        cables="Connections.Quantity",
        power1="Connections.PowerKW",
        cable1="Connections.ConnectionTypeID",
        level="Connections.LevelID",
        current="Connections.CurrentTypeID",
        name="AddressInfo.Title",
        operator="OperatorInfo.Title OperatorID",
    ),
    Register(
        "OCPI's locations",
        ["plug_id"],
        {"evses.status": ("removed|planned", NOT_OPEN)},
        "W",
        longitude="coordinates.longitude",
        latitude="coordinates.latitude",
        plug_id="evses",
        power1="evses.connectors.max_electric_power",
        volts="evses.connectors.max_voltage evses.connectors.voltage",
        amps="evses.connectors.max_amperage evses.connectors.amperage",
        current="evses.connectors.power_type",
        name="name address",
        operator="operator.name party_id",
    ),
    Register(
        "OICP's records, as Switzerland publishes them",
        ["plug_id"],
        {"EVSEDataRecord.Accessibility": ("restricted|test", NOT_PUBLIC)},
        position="EVSEDataRecord.GeoCoordinates.Google",
        plug_id="EVSEDataRecord",
        power1="EVSEDataRecord.ChargingFacilities.power",
        volts="EVSEDataRecord.ChargingFacilities.Voltage",
        amps="EVSEDataRecord.ChargingFacilities.Amperage",
        current="EVSEDataRecord.ChargingFacilities.powertype",
        name="EVSEDataRecord.ChargingStationNames.value",
        operator="OperatorName",
    ),
    Register(
        "NOBIL",
        ["plugs_of"],
        {"attr.st.2.attrvalid": (r"[345]\b", NOT_PUBLIC)},  # for employees, by appointment, for residents
        position="csmd.Position",
        plugs="csmd.Number_charging_points",
        plugs_of="entry",
        power1="attr.conn.5.trans",
        cable1="attr.conn.4.trans",
        name="csmd.name",
        operator="csmd.Operator csmd.Owned_by",
    ),
)
# The fields of JSON in which each item is a row of its own.
NESTED_ROWS = ("connections", "evses", "connectors", "evsedatarecord", "chargingfacilities", "conn")
