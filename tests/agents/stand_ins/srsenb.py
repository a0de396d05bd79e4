"""srsenb's report file and console, as srsran/srsRAN_4G 1fab3df showed them in examples/srsran/."""

import asyncio
import json
import os
import re
import select
import time
from dataclasses import replace

from tests.agents.stand_ins.site import PRBS, Site

FULL_BPS = PRBS * 666_000  # At CQI 15.
RR_CONF = """\
mac_cnfg = { phr_cnfg = { dl_pathloss_change = "dB3"; // Valid: 1, 3, 6 (or INFINITY)
}; };
cell_list =
(
  {
    cell_id = 0x0B;
    pci = 1;
    // tx_gain = 20.0;
    scell_list = (
      // {cell_id = 0x0C; cross_carrier_scheduling = false; ul_allowed = true}
    )
    meas_cell_list = ( { eci = 0x19C0C; pci = 2; } );
  },
  { cell_id = 0x0C; pci = 2; tx_gain = -12.5; /* dB */ meas_gap_offset_subframe = [6, 12] }
);
nr_cell_list = ( );
"""
CONFIGURED_DB = {1: 0, 2: -12.5}
HANDOVER = "ho_active = true; meas_report_desc = ({ eventA = 1; }, { eventA = 3; });"
HANDED_OVER_BY_DB = 15
LISTED_AFTER_MUTE = 5
"""For so many periods, the eNB goes on listing a user whom a mute has cut off."""


def written(fields):
    """Indented, where even an empty list takes two lines."""
    return re.sub(r"(?m)^( *)(.*)\[\]", r"\1\2[\n\1]", json.dumps(fields, indent=2)) + "\n"


def event(name, radio, **data):
    where = {"carrier_id": radio.pci - 1, "cell_id": radio.pci}  # Its `cell_id` is the PCI.
    named = {"event_name": name, "event_data": data}
    return written({"type": "event", "timestamp": time.time(), **where, **named})


def record(radios, now=None):
    def user(radio, rnti):
        rate = radio.load * FULL_BPS / len(radio.rntis)
        fields = {"ue_rnti": rnti, "dl_cqi": 15.0, "dl_bitrate": rate, "ul_phr": 0.0}
        return {"ue_container": fields | {"bearer_list": []}}

    cells = [
        {"carrier_id": n, "pci": r.pci, "nof_rach": 3, "ue_list": [user(r, u) for u in r.rntis]}
        for n, r in enumerate(radios)
    ]
    listed = [{"cell_container": cell} for cell in cells]
    fields = {"type": "metrics", "timestamp": now or time.time(), "cell_list": listed}
    return written(fields)


class Srsenb(Site):
    kind = "srsran"
    reads_back = False

    def __init__(self, folder):
        super().__init__(folder)
        self.target = str(folder / "enb_report.json")
        self.options = {"console": str(folder / "console"), "fade": "20ms"}
        self.gains_db = []
        (folder / "rr.conf").write_text(RR_CONF)
        os.mkfifo(self.options["console"])

    async def start(self):
        # Buffered as by the C library, which lets go of 4 KiB at a time, even in mid-record.
        self._report = os.open(self.target, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        self._unwritten = "".join(event("sector_start", r, pci=r.pci) for r in self.radios)
        self._hands_over = HANDOVER in (self.folder / "rr.conf").read_text()
        self._cut_off = []
        self._stdin = os.open(self.options["console"], os.O_RDWR)
        self._tasks = [asyncio.create_task(job()) for job in (self._measure, self._console)]

    async def stop(self):
        if self._tasks:
            for task in self._tasks:
                task.cancel()
            self._tasks = []
            os.close(self._stdin)
            os.close(self._report)

    def append(self, text):
        self._unwritten += text
        self._write(len(self._unwritten))

    def _write(self, most):
        os.write(self._report, self._unwritten[:most].encode())
        self._unwritten = self._unwritten[most:]

    async def _measure(self):
        while True:
            await asyncio.sleep(self.period_s)
            await self._unhung.wait()
            stale = self._cut_off.pop() if self._cut_off else None
            text = record([stale if stale and stale.pci == r.pci else r for r in self.radios])
            self._unwritten += text[:200] + "\n\0\0\n" if self.garbled else text
            # Events share the file, and some quote a whole message.
            quoted = '{\n"criticalExtensions":{\n}\n}'
            self._unwritten += event("rrc_log", self.macro, asn1_message=quoted)
            if len(self._unwritten) > 4096:
                self._write(4096)

    async def _console(self):
        """One line for each time that `poll` finds input, though the buffer may hold more."""
        buffer = ""
        while True:
            await asyncio.sleep(0.003)
            await self._unhung.wait()
            if select.select([self._stdin], [], [], 0)[0]:
                if "\n" not in buffer:
                    buffer += os.read(self._stdin, 4096).decode()
                line, _, buffer = buffer.partition("\n")
                self._execute(*line.split(" "))

    def _execute(self, command, cell_id=None, gain_db=None):
        if command == "flush":
            self._write(len(self._unwritten))
            return
        assert command == "cell_gain"
        radio = next(radio for radio in self.radios if radio.pci + 10 == int(cell_id))
        self.gains_db.append(float(gain_db))
        if self._hands_over and float(gain_db) <= CONFIGURED_DB[radio.pci] - HANDED_OVER_BY_DB:
            other = self.macro if radio is self.small else self.small
            for rnti in list(radio.rntis):
                self.move(rnti, radio, other)
                self._unwritten += event("ho_command", other, rnti=rnti, target_pci=other.pci)
        if float(gain_db) in (-100, CONFIGURED_DB[radio.pci]):
            is_mute = float(gain_db) == -100
            self._cut_off = [replace(radio, load=0.0)] * LISTED_AFTER_MUTE * is_mute
            self.switch(radio, on=not is_mute)
