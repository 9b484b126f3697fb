"""What is done with spectra beyond detection."""

from sunsurge.config.section import Section


class Spectrum(Section, frozen=True, kw_only=True):
    pass
