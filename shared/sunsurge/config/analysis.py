"""The settings that results depend on, apart from a station's own."""

from sunsurge.config.days import DayClasses
from sunsurge.config.detection import Detection
from sunsurge.config.instruments import Instruments
from sunsurge.config.risk import Risk
from sunsurge.config.rules import Rules
from sunsurge.config.satellite import Satellite
from sunsurge.config.section import Section
from sunsurge.config.spectrum import Spectrum


class Analysis(Section, frozen=True, kw_only=True):
    """What the science is given beside a `Station`. It names no server, folder or hook."""

    detection: Detection = Detection()
    rules: Rules = Rules()
    risk: Risk = Risk()
    days: DayClasses = DayClasses()
    spectrum: Spectrum = Spectrum()
    instruments: Instruments = Instruments()
    satellite: Satellite | None = None
