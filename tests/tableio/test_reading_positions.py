"""Finding the position, however it is spelled, and in whichever frame."""

import io

import numpy as np
import pyarrow as pa
import pytest
from astropy import coordinates
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.io import fits
from astropy.table import Table
from table_samples import field, fits_file, fits_table, positions, read, votable, votable_table

from htmcore._tableio import write_batches
from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError

# 03:17:42.6 -00:08:51 and 11:52:00 +47:30:00
TRUTH = np.array([[49.4275, -0.1475], [178, 47.5]])
SIGNED = "3,17,42.6,-00,8,51\n11,52,0,+47,30,0\n"
SIGN_APART = "03,17,42.6,-,00,08,51\n11,52,,+,47,30,\n"
DECIMAL = "49.4275,-0.1475\n178,47.5\n"


@pytest.mark.parametrize(
    "text",
    [
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n" + SIGN_APART,
        "A title, with a comma\nRAh2000,RAm2000,RAs2000,DE-2000,DEd2000,DEm2000,DEs2000\n"
        + SIGN_APART,
        "RA_hour,RA_min,RA_sec,Dec_sign,Dec_deg,Dec_min,Dec_sec\n" + SIGN_APART,
        "RAh,RAm,RAs,DE_,DEd,DEm,DEs\n" + SIGN_APART,
        "RAh,RAm,RAs,V,DEd,DEm,DEs\n" + SIGN_APART,
        "RAh,m,s,sign,DEd,m,s\n" + SIGN_APART,
        "RAh,RAm,RAs,NS,DEd,DEm,DEs\n3,17,42.6,S,0,8,51\n11,52,0,N,47,30,0\n",
        "RAh,RAm,RAs,isgn,DEd,DEm,DEs\n3,17,42.6,-1,0,8,51\n11,52,0,1,47,30,0\n",
        "RAh,RAm,RAs,DEd,DEm,DEs,hemisphere\n3,17,42.6,0,8,51,S\n11,52,0,47,30,0,N\n",
        "RAh,RAm,RAs,DEd,DEm,DEs,type\n3,17,42.6,-0,8,51,S\n11,52,0,47,30,0,S\n",
        "sign_dec,RAh,RAm,RAs,DEd,DEm,DEs\n-,3,17,42.6,0,8,51\n+,11,52,0,47,30,0\n",
        "Design,RAh,RAm,RAs,DEd,DEm,DEs\nS1,3,17,42.6,-0,8,51\nS2,11,52,0,47,30,0\n",
        "ra_h,ra_m,ra_s,dec_d,dec_m,dec_s\n" + SIGNED,
        "RA (h),RA (m),RA (s),Dec (°),Dec (′),Dec (″)\n" + SIGNED,
        "RA,RA,RA,Dec,Dec,Dec\nh,min,s,deg,arcmin,arcsec\n" + SIGNED,
        "ra,min,sec,dec,min,sec\n" + SIGNED,
        "objRAHours,objRAMinutes,objRASeconds,objDecDegrees,objDecArcmin,objDecArcsec\n" + SIGNED,
        "rah;ram;ras;decd;decm;decs\n" + SIGNED.replace(",", ";").replace(".", ","),
        "RAh,RAm,RAds,DE-,DEd,DEm\n3,17,426,S,0,8.85\n11,52,0,N,47,30\n",
        "rah,ram,ras,ded,dem,des\n3h,17m,42.6s,-0°,8′,51″\n11 h,52 min,.0 s,47,3e1,1e-12\n",
        "RAd,RAm,RAs,DEd,DEm,DEs\n49,25,39,0,-8,51\n178,0,0,47,30,0\n",
        "ra,dec_sign,dec\n49.4275,-,0.1475\n178,+,47.5\n",
        "RAh,RAm,RAs,DEdeg\n3,17,42.6,-0.1475\n11,52,0,47.5\n",
        "ra_deg,dec_deg,ra_min,dec_min\n49.4275,-0.1475,49,-1\n178,47.5,177,47\n",
        "ra_h,dec_deg\n3.2951666666666667,-0.1475\n11.866666666666667,47.5\n",
        "RAh,DEd\n3.2951666666666667,-0.1475\n11.866666666666667,47.5\n",
        "ra_h,dec_h\n" + DECIMAL,
        "TARGET_RA,TARGET_DEC\n" + DECIMAL,
        "raObj,decObj\n" + DECIMAL,
        "ALPHA_SKY,DELTA_SKY\n" + DECIMAL,
        "pmra,pmdec,e_RA,e_DE,ra_error,dec_error,src_ra,src_dec\n"
        + "".join(f"1,1,1,1,1,1,{row}\n" for row in DECIMAL.split()),
        "RA,Dec\nh min s,deg arcmin arcsec\n03 17 42.6,-00 08 51\n11 52 00,+47 30 00\n",
        "RA,Dec\nhh:mm:ss.ss,+dd:mm:ss.s\n03:17:42.6,-00:08:51\n11:52:00,+47:30:00\n",
        "RA,Dec,RAdeg,DEdeg\n03:17.7,-00:09,49.4275,-0.1475\n11:52.0,+47:30,178,47.5\n",
        "ra,dec,RAJ2000,DEJ2000\n49.43,-0.15,03 17 42.60,-00 08 51.0\n178,47.5,,\n",
        "ra,dec,RAh,RAm,RAs,DEd,DEm,DEs\n49.4,-0.1,3,17,42.6,-00,8,51\n178,47.5,,,,,,\n",
        "ra,dec,ra_hms,dec_dms\n49.4275,-0.1475,03:17:43,-00:08:51\n178,47.5,11:52:00,47:30:00\n",
        "_RAJ2000,_DEJ2000,RAJ2000,DEJ2000\n49.4275,-0.1475,49.43,-0.15\n178,47.5,178,47.5\n",
        "_RAJ2000,_DEJ2000,RAJ2000,DEJ2000\n49.4279,-0.1475,49.4275,-0.1475\n178,47.5,178,47.5\n",
        "ra,dec,RAdeg,DEdeg\n49.4275,-0.1475,10.1234567,1.1234567\n178,47.5,11,2\n",
    ],
    ids=lambda text: text[:40],
)
def test_spellings_of_one_position(text):
    assert positions(text) == pytest.approx(TRUTH, abs=1e-9)


def test_the_parts_of_a_position_stay_and_may_name_it():
    text = "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n" + SIGN_APART
    assert read(text).column_names == ["rah", "ram", "ras", "de-", "ded", "dem", "des", "ra", "dec"]
    assert positions(text, ra="RAh", dec="DEd") == pytest.approx(TRUTH)
    typed = Table.read(text.replace(",,", ",0,").replace(",\n", ",0\n"), format="ascii.csv")
    assert positions(typed) == pytest.approx(TRUTH)
    with pytest.raises(CatalogError, match=r"line 3: .*11:72"):
        read(text.replace("52", "72"))


def test_integers_cannot_say_minus_zero():
    table = Table.read("rah,ram,ras,ded,dem,des\n" + SIGNED, format="ascii.csv")
    with pytest.warns(CatalogWarning, match="no -0"):
        assert positions(table)[:, 1] == pytest.approx([0.1475, 47.5])


def test_two_different_positions_need_a_choice():
    with pytest.raises(CatalogError, match=r"may be \(a_ra, a_dec\) or \(b_ra, b_dec\)"):
        read("a_ra,a_dec,b_ra,b_dec\n1.5,2.5,3.5,4.5\n")


def in_frame(frame):
    icrs = SkyCoord([1.5, 2.5], [1.5, 2.5], unit="deg", frame=frame).icrs
    return pytest.approx(np.transpose([icrs.ra.deg, icrs.dec.deg]), abs=1e-9)


def coosys(attributes, axes=("ra", "dec"), *, before="", is_late=False, **field_attributes):
    fields = before + "".join(field(axis, ID=axis, **field_attributes) for axis in axes)
    table = votable_table(fields, [1.5, 1.5], [2.5, 2.5])
    return votable(table, **{"tail" if is_late else "head": f'<COOSYS ID="s" {attributes}/>'})


def described(description, axes=("RAdeg", "DEdeg")):
    fields = "".join(field(a, inner=f"<DESCRIPTION>{description}</DESCRIPTION>") for a in axes)
    return votable(votable_table(fields, [1.5, 1.5], [2.5, 2.5]))


def saved(frame, format):
    table = Table({"t": SkyCoord([1.5, 2.5], [1.5, 2.5], unit="deg", frame=frame)})
    table.write(file := io.BytesIO() if format == "fits" else io.StringIO(), format=format)
    return file.getvalue()


def chip(axes, **cards):
    """Source Extractor's two tables for an image with these cards."""
    text = fits.Header(cards).tostring()
    header = fits.Column("Field Header Card", f"{len(text)}A", array=[text])
    return fits.BinTableHDU.from_columns([header], name="LDAC_IMHEAD"), fits_table(
        "LDAC_OBJECTS", axes=axes
    )


def beside(resource, *, is_late=False, rows=1):
    """A table, and a RESOURCE beside its own."""
    table = votable_table(field("ra") + field("dec"), *[[1.5, 1.5], [2.5, 2.5]] * rows)
    both = [resource, table][:: -1 if is_late else 1]
    return f"<VOTABLE><RESOURCE>{'</RESOURCE><RESOURCE>'.join(both)}</RESOURCE></VOTABLE>"


def dated(key, value, **cards):
    return fits_file(fits_table("T", **{key: value}, **cards))


OLD_SYSTEM = '<COOSYS ID="s" system="eq_FK4"/>'
OBSERVED = FK4(obstime="J1983.5")
NATIVE, WORLD = ("ALPHA_SKY", "DELTA_SKY"), ("XWIN_WORLD", "YWIN_WORLD")
LON_LAT = ("lon", "lat")
ROWS = "1.5,1.5\n2.5,2.5\n"
GROUP = '<GROUP ref="s"><FIELDref ref="ra"/><FIELDref ref="dec"/></GROUP>'
GROUP_OF_OTHERS = '<GROUP ID="g" ref="s"><FIELDref ref="other"/></GROUP>'
STC = """<GROUP><FIELDref ref="ra" utype="stc:AstroCoords.Position2D.Value2.C1"/>
    <PARAM utype="stc:AstroCoordSystem.SpaceFrame.CoordRefFrame" value="FK4"/>
    <PARAM utype="stc:AstroCoordSystem.SpaceFrame.CoordRefFrame.Equinox" value="B1900"/>
    <FIELDref ref="dec" utype="stc:AstroCoords.Position2D.Value2.C2"/></GROUP>"""


@pytest.mark.parametrize(
    ("make", "frame"),
    [
        (lambda: coosys('system="eq_FK4"'), "fk4"),
        (lambda: coosys('system="eq_FK4"', is_late=True), "fk4"),
        (lambda: beside(OLD_SYSTEM), "fk4"),
        (lambda: beside(OLD_SYSTEM, is_late=True), "fk4"),
        (lambda: dated("MJD-OBS", 45517.0, RADESYS="FK4"), OBSERVED),
        (lambda: dated("DATE-OBS", "1983-07-02T03:00:00", EQUINOX=1950.0), OBSERVED),
        (lambda: dated("DATE-OBS", "02/07/83", RADE1="FK4", RADE2="FK4"), OBSERVED),
        (lambda: dated("MJD-OBS", -9999.0, RADESYS="FK4"), "fk4"),
        (lambda: dated("MJD-OBS", 45517.0, RADESYS="FK5"), "icrs"),
        (lambda: fits_file(*chip(NATIVE, EQUINOX=1950, **{"DATE-OBS": "02/07/83"})), OBSERVED),
        (
            lambda: fits_file(fits_table("T", INHERIT=True, RADESYS="FK4"), **{"MJD-OBS": 45517}),
            OBSERVED,
        ),
        (lambda: fits_file(fits_table("T", COORDSYS="B1900")), FK4(equinox="B1900")),
        (lambda: fits_file(fits_table("T", COORDSYS="C")), "icrs"),
        (lambda: fits_file(fits_table("T", COORDSYS="EQUJ2000")), "icrs"),
        (lambda: fits_file(fits_table("T", COORDSYS="Equatorial", FRAME=17)), "icrs"),
        (lambda: fits_file(fits_table("T", COORDSYS="PIXEL", RADESYS="ICRS")), "icrs"),
        (lambda: fits_file(fits_table("T", axes=("RA_50", "DEC_50"), EQUINOX=1950.0)), "fk4"),
        (lambda: described("Median RA (ICRS)", ("ra_50", "dec_50")), "icrs"),
        (lambda: "RA50,DEC50,obj_ra,obj_dec\n1,1,1.5,1.5\n2,2,2.5,2.5\n", "icrs"),
        (lambda: "ra_aper,dec_aper\n" + ROWS, "icrs"),
        (
            lambda: coosys('system="FK4" equinox="1900" epoch="B1920"', ref="s"),
            FK4(equinox="B1900", obstime="B1920"),
        ),
        (
            lambda: coosys('system="eq_FK5" equinox="J1975"', ref="s", is_late=True),
            FK5(equinox="J1975"),
        ),
        (lambda: coosys('system="eq_FK4"', before=GROUP), "fk4"),
        (lambda: coosys('system="ICRS" equinox="J2016" epoch="J2016"', ref="s"), "icrs"),
        (lambda: coosys('system="galactic"'), "icrs"),
        (lambda: coosys("", before=STC), FK4(equinox="B1900")),
        (lambda: coosys("", before='<PARAM name="EQUINOX" value="1950.0"/>'), "fk4"),
        (lambda: coosys("", ref="B1950"), "fk4"),
        (lambda: fits_file(*chip(NATIVE, CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN")), "galactic"),
        (lambda: fits_file(*chip(WORLD, CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN")), "galactic"),
        (lambda: coosys('system="eq_FK4"', before=GROUP_OF_OTHERS, ref="g"), "fk4"),
        (lambda: fits_file(fits_table("T", EQUINOX=-9999.0)), "icrs"),
        (lambda: fits_file(fits_table("T", EQUINOX="1.95E3")), "fk4"),
        (lambda: fits_file(fits_table("T", RADESYS="FK4", EPOCH=1960.0)), FK4(equinox="B1960")),
        (lambda: Table({"ra": [1.5, 2.5], "dec": [1.5, 2.5]}, meta={"frame": "fk4"}), "fk4"),
        (lambda: "RAB1960,DEB1960\n" + ROWS, FK4(equinox="B1960")),
        (lambda: described("Right ascension (Eq=1950)"), "fk4"),
        (lambda: described("RA in degrees, 1950.0"), "fk4"),
        (lambda: described("RA (B1950) at epoch J2000, from Smith et al. 2000"), "fk4"),
        (lambda: described("RA (B1950 precessed to J2000)"), "icrs"),
        (lambda: coosys('system="galactic"', ("l", "b")), "galactic"),
        (lambda: coosys('system="GALACTIC"', LON_LAT, ref="s"), "galactic"),
        (lambda: coosys('system="supergalactic"', ("SGL", "SGB"), ref="s"), "supergalactic"),
        (lambda: coosys('system="ecl_FK5"', LON_LAT, ref="s"), "barycentricmeanecliptic"),
        (
            lambda: coosys('system="ECLIPTIC" equinox="J1975"', ("elon", "elat")),
            coordinates.BarycentricMeanEcliptic(equinox="J1975"),
        ),
        (lambda: fits_file(fits_table("T", EQUINOX=1950.0)), "fk4"),
        (lambda: fits_file(fits_table("T", EPOCH=1950.0)), "fk4"),
        (lambda: fits_file(fits_table("T", EPOCH=2016.0)), "icrs"),
        (lambda: fits_file(fits_table("T", RADECSYS="FK4-NO-E")), "fk4noeterms"),
        (lambda: fits_file(fits_table("T", RADESYS="FK5", EQUINOX="J1975")), FK5(equinox="J1975")),
        (
            lambda: fits_file(fits_table("T", EQUINOX=2000.0, EQUI1=1900.0, EQUI2=1900.0)),
            FK4(equinox="B1900"),
        ),
        (lambda: fits_file(fits_table("T", RADE1="FK4")), "fk4"),
        (lambda: fits_file(fits_table("T", INHERIT=True), RADESYS="FK4"), "fk4"),
        (lambda: fits_file(fits_table("T", INHERIT=True, EQUINOX=2000), EQUINOX=1950), "icrs"),
        (lambda: fits_file(fits_table("T", INHERIT=False), EQUINOX=1950), "icrs"),
        (lambda: fits_file(fits_table("T", axes=LON_LAT, COORDSYS="GALACTIC")), "galactic"),
        (
            lambda: fits_file(fits_table("T", axes=LON_LAT, TCTYP1="GLON", TCTYP2="GLAT")),
            "galactic",
        ),
        (
            lambda: fits_file(
                fits_table("T", axes="xy", TUCD1="pos.galactic.lon", TUCD2="pos.galactic.lat")
            ),
            "galactic",
        ),
        (lambda: Table.read(io.BytesIO(fits_file(fits_table("T", EQUINOX=1950.0)))), "fk4"),
        (lambda: "\\EQUINOX = 'B1950'\n|ra |dec|\n|d  |d  |\n 1.5 1.5\n 2.5 2.5\n", "fk4"),
        (lambda: "RA1950,DE1950\n" + ROWS, "fk4"),
        (lambda: "ra_b1900,dec_b1900\n" + ROWS, FK4(equinox="B1900")),
        (lambda: described("Right ascension (1950)"), "fk4"),
        (lambda: described("RA, equinox and epoch 1900.0"), FK4(equinox="B1900")),
        (lambda: described("RA (J2000) at epoch 1950, from B1950"), "icrs"),
        (lambda: described("RA at J2017.5, by Smith (1987)"), "icrs"),
        (lambda: saved("fk4", "ascii.ecsv"), "fk4"),
        (lambda: saved(FK5(equinox="J1975"), "fits"), FK5(equinox="J1975")),
        (lambda: saved("supergalactic", "fits"), "supergalactic"),
    ],
)
def test_a_stated_frame_is_honoured(make, frame):
    assert positions(make()) == in_frame(frame)


def test_the_ecliptic_of_1950():
    """Its pole is at 18h, and 23°26'44.84" from the equator's."""
    document = coosys('system="ecl_FK4"', LON_LAT, ref="s").replace("2.5", "90")
    pole = SkyCoord("18h", "66d33m15.16s", frame="fk4").icrs
    assert pole.separation(SkyCoord(*positions(document)[1], unit="deg")).arcsec < 0.01


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: coosys('system="geo_app"', ref="s"), "geo_app"),
        (lambda: coosys('system="eq_FK5" equinox="date"', ref="s"), "date"),
        (lambda: described("RA, equinox of date"), "of date"),
        (lambda: fits_file(fits_table("T", COORDSYS="HELIOECLIPTIC")), "HELIOECLIPTIC"),
        (lambda: fits_file(fits_table("T", COORDSYS="APPARENT", EQUINOX=2000.0)), "APPARENT"),
        (lambda: fits_file(fits_table("T", axes=("RA_50", "DEC_50"), EQUINOX=2000.0)), "'50'"),
        (lambda: "RA50,DE50\n" + ROWS, "'50'"),
        (lambda: "RA1960,DE1960\n" + ROWS, "'1960'"),
        (lambda: "RA_APP,DEC_APP\n" + ROWS, "'app'"),
        (lambda: "apparentRa,apparentDec\n" + ROWS, "'apparent'"),
        (lambda: "ra_of_date,dec_of_date\n" + ROWS, "date'"),
        (lambda: described("RA (B1950; J2000 is in table 2)"), "B1950"),
        (lambda: coosys('system="GALACTIC_I"', LON_LAT), "GALACTIC_I"),
        (lambda: coosys('system="eq_FK4"/><COOSYS system="ICRS"'), "FK4 B1950.0 or ICRS"),
        (lambda: fits_file(fits_table("T", RADESYS="GAPPT")), "GAPPT"),
        (lambda: fits_file(fits_table("T", EQUINOX=2015.5)), "2015.5"),
        (lambda: described("Right ascension, epoch 1950"), "epoch 1950"),
        (lambda: saved("geocentrictrueecliptic", "ascii.ecsv"), "geocentrictrueecliptic"),
    ],
)
def test_an_unknown_frame_is_refused_by_name(make, name):
    with pytest.raises(CatalogError, match=f"{name}.*pass frame="):
        read(make())
    assert positions(make(), frame="icrs") == in_frame("icrs")


def test_a_system_that_may_be_another_tables_is_refused():
    document = beside(OLD_SYSTEM + votable_table(field("x"), [1]))
    with pytest.raises(CatalogError, match=r"FK4 B1950.*another table's.*pass frame="):
        read(document, subtable=2)
    claimed = beside(OLD_SYSTEM + votable_table(field("x", ref="s"), [1]))
    assert positions(claimed, subtable=2) == in_frame("icrs")


def test_a_system_far_behind_the_rows_is_refused(monkeypatch):
    monkeypatch.setattr("htmcore._tableio.reading.raw.CHUNK_BYTES", 1000)
    document = beside(OLD_SYSTEM, is_late=True, rows=100)
    with pytest.raises(CatalogError, match=r"after the rows.*FK4 B1950.*pass frame="):
        read(document)
    assert positions(document, frame="fk4")[:2] == in_frame("fk4")
    assert positions(document.replace("eq_FK4", "ICRS"))[:2] == in_frame("icrs")


def test_a_ucd_does_not_make_the_old_galactic_system_the_new():
    fields = "".join(field(a, ref="s", ucd=f"pos.galactic.{a}") for a in LON_LAT)
    with pytest.raises(CatalogError, match="GALACTIC_I"):
        read(votable(votable_table(fields, [1, 2]), head='<COOSYS ID="s" system="GALACTIC_I"/>'))


def test_chips_in_different_frames():
    with pytest.raises(CatalogError, match="ICRS or FK4"):
        read(fits_file(*chip(NATIVE, EQUINOX=2000), *chip(NATIVE, EQUINOX=1950)))


def test_a_given_frame_overrules_the_file():
    assert positions("ra,dec\n" + ROWS, frame="FK5 J1975") == in_frame(FK5(equinox="J1975"))
    assert positions(coosys('system="ICRS"'), frame="B1950") == in_frame("fk4")
    with pytest.raises(CatalogError, match='look ecliptic: pass frame="ecliptic"'):
        read("elon,elat\n" + ROWS)
    assert positions("elon,elat\n" + ROWS, frame="ecliptic") == in_frame("barycentricmeanecliptic")
    with pytest.raises(InvalidValueError, match="not 'altaz'"):
        read("ra,dec\n" + ROWS, frame="altaz")
    with pytest.warns(CatalogWarning, match="lacks INHERIT"):
        assert positions(fits_file(fits_table("T"), EQUINOX=1950)) == in_frame("icrs")


def test_the_old_position_stays_and_cannot_pass_for_icrs():
    table = read(coosys('system="eq_FK4" equinox="B1900"'))
    assert table.column_names == ["ra_in_file", "dec_in_file", "ra", "dec"]
    assert table["ra_in_file"].to_pylist() == [1.5, 2.5]
    for part in (table, pa.table(table.select([0, 1]))):
        write_batches(part.schema, part.to_batches(), file := io.BytesIO(), "votable")
        assert positions(file.getvalue()) == in_frame(FK4(equinox="B1900"))
