"""What ObsCore 1.1 says of the columns of ivoa.obscore."""

from collections.abc import Collection

_SPACE, _TIME, _SPECTRUM = "Char.SpatialAxis", "Char.TimeAxis", "Char.SpectralAxis"
_POSITION = f"{_SPACE}.Coverage.Location.Coord.Position2D.Value2"
_LIMITS = "Coverage.Bounds.Limits"

# The unit, UCD and utype.
_MANDATORY = {
    "dataproduct_type": ("", "meta.code.class", "ObsDataset.dataProductType"),
    "calib_level": ("", "meta.code;obs.calib", "ObsDataset.calibLevel"),
    "obs_collection": ("", "meta.id", "DataID.collection"),
    "obs_id": ("", "meta.id", "DataID.observationID"),
    "obs_publisher_did": ("", "meta.ref.ivoid", "Curation.publisherDID"),
    "access_url": ("", "meta.ref.url", "Access.reference"),
    "access_format": ("", "meta.code.mime", "Access.format"),
    "access_estsize": ("kbyte", "phys.size;meta.file", "Access.size"),
    "target_name": ("", "meta.id;src", "Target.name"),
    "s_ra": ("deg", "pos.eq.ra", f"{_POSITION}.C1"),
    "s_dec": ("deg", "pos.eq.dec", f"{_POSITION}.C2"),
    "s_fov": ("deg", "phys.angSize;instr.fov", f"{_SPACE}.Coverage.Bounds.Extent.diameter"),
    "s_region": ("", "pos.outline;obs.field", f"{_SPACE}.Coverage.Support.Area"),
    "s_resolution": ("arcsec", "pos.angResolution", f"{_SPACE}.Resolution.Refval.value"),
    "s_xel1": ("", "meta.number", f"{_SPACE}.numBins1"),
    "s_xel2": ("", "meta.number", f"{_SPACE}.numBins2"),
    "t_min": ("d", "time.start;obs.exposure", f"{_TIME}.{_LIMITS}.StartTime"),
    "t_max": ("d", "time.end;obs.exposure", f"{_TIME}.{_LIMITS}.StopTime"),
    "t_exptime": ("s", "time.duration;obs.exposure", f"{_TIME}.Coverage.Support.Extent"),
    "t_resolution": ("s", "time.resolution", f"{_TIME}.Resolution.Refval.value"),
    "t_xel": ("", "meta.number", f"{_TIME}.numBins"),
    "em_min": ("m", "em.wl;stat.min", f"{_SPECTRUM}.{_LIMITS}.LoLimit"),
    "em_max": ("m", "em.wl;stat.max", f"{_SPECTRUM}.{_LIMITS}.HiLimit"),
    "em_res_power": ("", "spect.resolution", f"{_SPECTRUM}.Resolution.ResolPower.refVal"),
    "em_xel": ("", "meta.number", f"{_SPECTRUM}.numBins"),
    "o_ucd": ("", "meta.ucd", "Char.ObservableAxis.ucd"),
    "pol_states": ("", "meta.code;phys.polarization", "Char.PolarizationAxis.stateList"),
    "pol_xel": ("", "meta.number", "Char.PolarizationAxis.numBins"),
    "facility_name": ("", "meta.id;instr.tel", "Provenance.ObsConfig.Facility.name"),
    "instrument_name": ("", "meta.id;instr", "Provenance.ObsConfig.Instrument.name"),
}
_OPTIONAL = {
    "dataproduct_subtype": ("", "meta.code.class", "ObsDataset.dataProductSubtype"),
    "target_class": ("", "src.class", "Target.class"),
    "obs_creation_date": ("", "time;meta.dataset", "DataID.date"),
    "obs_creator_name": ("", "meta.id", "DataID.creator"),
    "obs_creator_did": ("", "meta.id", "DataID.creatorDID"),
    "obs_title": ("", "meta.title;obs", "DataID.title"),
    "publisher_id": ("", "meta.ref.ivoid", "Curation.publisherID"),
    "bib_reference": ("", "meta.bib", "Curation.reference"),
    "data_rights": ("", "meta.code", "Curation.rights"),
    "obs_release_date": ("", "time.release", "Curation.releaseDate"),
    "s_pixel_scale": (
        "arcsec",
        "phys.angSize;instr.pixel",
        f"{_SPACE}.Sampling.RefVal.SamplingPeriod",
    ),
    "em_ucd": ("", "meta.ucd", f"{_SPECTRUM}.ucd"),
    "proposal_id": ("", "meta.id;obs.proposal", "Provenance.Proposal.identifier"),
}

DATA_MODEL = "ivo://ivoa.net/std/ObsCore#core-1.1"


def is_obscore(schema: str, name: str) -> bool:
    return (schema.lower(), name.lower()) == ("ivoa", "obscore")


def missing_columns(names: Collection[str]) -> list[str]:
    present = {name.lower() for name in names}
    return [name for name in _MANDATORY if name not in present]


def standard_notes(column: str) -> dict[str, str]:
    """Empty for a column that the standard does not know."""
    found = _MANDATORY.get(column.lower()) or _OPTIONAL.get(column.lower())
    if found is None:
        return {}
    unit, ucd, utype = found
    return {"unit": unit, "ucd": ucd, "utype": f"obscore:{utype}"}
