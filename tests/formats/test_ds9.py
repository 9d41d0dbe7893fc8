import numpy as np
import pytest
from astropy.coordinates import ICRS, SkyCoord
from astropy.wcs.utils import celestial_frame_to_wcs
from format_samples import assert_same, points_around, sample
from regions import Regions

from htmcore import Region
from htmcore.errors import LimitError, ParseError, ShapeError
from htmcore.formats import _ds9


def regions_contains(text, region, ra, dec):
    """The verdict of the regions package, in an image tangent at the region's centre."""
    shapes = Regions.parse(text, format="ds9")
    # It turns a shape from the image's north, so the image needs the frame of the shapes.
    frame = shapes[0].center.frame if hasattr(shapes[0], "angle") else ICRS()
    center = SkyCoord(*region.bounding_circle()[:2], unit="deg").transform_to(frame).spherical
    wcs = celestial_frame_to_wcs(frame)
    wcs.wcs.crval, wcs.wcs.cdelt = [center.lon.deg, center.lat.deg], [-1e-4, 1e-4]
    points = SkyCoord(ra, dec, unit="deg")
    included, excluded = np.zeros((2, len(ra)), bool)
    for shape in shapes:
        tally = included if shape.meta.pop("include") else excluded
        tally |= shape.contains(points, wcs)
    return included & ~excluded


@pytest.mark.parametrize(
    "text",
    [
        'fk5\ncircle(12:30:00,-00:30:00,90")',
        "icrs; ellipse(10,60,2',40\",30)",
        "icrs; ellipse(10,60,40\",2',30)",
        "galactic; box(10,20,3',1',70)",
        "fk4; box(10h20m30s,+10d20m30s,0.05,0.02,-20)",
        "ecliptic; polygon(10,20,10.1,20,10.05,20.02,10.1,20.1)",
        "j2000; annulus(10,20,1',2',3')",
        "icrs; ellipse(10,20,1',.5',3',2',25)",
        "b1950; box(10,20,1',1',3',2',25)",
        "icrs\ncircle 10 20 0.1 # text={a; b} color=#ff0000\n-circle(10.05,20,0.03)",
    ],
)
def test_shapes_agree_with_the_regions_package(text):
    region = Region.parse(text, "ds9")
    ra, dec = points_around(region, 500)
    assert np.array_equal(region.contains(ra, dec), regions_contains(text, region, ra, dec))


@pytest.mark.parametrize(
    "name", ["circle", "concave", "ring", "island in a hole", "crescent", "holes"]
)
def test_the_regions_package_reads_what_is_written(name):
    region = sample(name)
    text = region.to_string("ds9", tolerance_arcsec=3)
    ra, dec = points_around(region, 500)
    # It draws circles in the image's plane, which is wrong by about a thousandth at this size.
    assert np.mean(region.contains(ra, dec) == regions_contains(text, region, ra, dec)) > 0.99


def test_holes_are_written_as_exclusions():
    assert sample("ring").to_string("ds9").splitlines()[1:] == [
        "icrs",
        "circle(10,20,2)",
        "-circle(10,20,1)",
    ]


@pytest.mark.parametrize(
    ("text", "stcs"),
    [
        ("ICRS;BOX(10,20,2,1)", "Box 10 20 2 1"),
        ("icrs;box(10.,20.,2.,1.,0.)", "Box 10 20 2 1"),
        ("icrs;annulus(10,20,2,3,1)", "Difference (Circle 10 20 3 Circle 10 20 1)"),
        ("icrs;annulus(10,20,0,1)", "Circle 10 20 1"),
        ("icrs;annulus 10 20 1 2 n=4", "Difference (Circle 10 20 2 Circle 10 20 1)"),
        ("icrs;-circle(10,20,1)", "Not (Circle 10 20 1)"),
        (
            "icrs;circle(10,20,1) # include=0\ncircle(10,20,2)",
            "Difference (Circle 10 20 2 Circle 10 20 1)",
        ),
        ("icrs;panda(0,0,90,180,2,0,1,1)", "Intersection (Circle 0 0 1 Range 0 9 0 9)"),
        (
            'global color=green font="helvetica 10"\nicrs\n# composite(1,2,0) || composite=1\n'
            "circle(10,20,1) ||\npoint(1,2)\ncircle point 1 2\n# text(1,2) text={circle(1,2,3)}",
            "Circle 10 20 1",
        ),
    ],
)
def test_forms_that_the_regions_package_skips_or_refuses(text, stcs):
    assert_same(Region.parse(text, "ds9"), Region.parse(stcs, "stcs"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("circle(1,2,3)", "line 1: this circle is in pixels"),
        ("fk5\ncircle(1,2,3)\nimage\ncircle(1,2,3)", "line 4: this circle is in pixels"),
        ("fk5\ncircle(1,2,3p)", "line 2: this circle is in pixels"),
        ("fk5\n\ncircle(1,2)", "line 3: circle takes"),
        ("fk5\ncircle(1,2,3,4)", "line 2: circle takes"),
        ("fk5\ncircle(1,x,3)", "line 2: cannot read this circle: 'x' is not a number"),
        ("fk5\ncircle(1,2,3)&!circle(1,2,1)", "'&!circle' is not a number"),
        ("fk5\ncircle(1,95,3)", "line 2: cannot read this circle"),
        ("fk5\ncircle(1,2,0)", "line 2: cannot read this circle: a size must be positive"),
        ("fk5\ncircle(25:00:00,2,1)", "line 2: cannot read this circle"),
        ("fk5\ncircle(1:61:00,2,1)", "line 2: cannot read this circle"),
        ("fk5\ncircle(1e999,2,1)", "line 2: cannot read this circle"),
        ("fk5\ncircel(1,2,3)", "line 2: expected a frame or"),
        ("fk5 circle(1,2,3)", "line 1: expected a semicolon"),
        ("fk5\npolygon(0,0,1,1,1,0,0,1)", "line 2: .*cross"),
        ("fk5\npoint(1,2)", "no area"),
    ],
)
def test_nothing_is_skipped_silently(text, message):
    with pytest.raises((ParseError, ShapeError), match=message):
        Region.parse(text, "ds9")


@pytest.mark.parametrize("frame", ["icrs", "fk5", "fk4", "galactic"])
def test_angles_are_read_as_the_regions_package_reads_them(frame):
    lons = ["10.5", "-3", "11d", "0.25r", "12:30:01.5", "1:2", "10h20m30.5s", "5h", "10d20m30s"]
    lats = ["-.5", "+20d", "-0.1r", "-00:30:00", "+9:8:7.6", "-1:30", "-0d20m30s", "1d30m", "90"]
    radii = ["0.01", '30"', "1.5'", "1e-2d", "0.0002r"] * 2
    shapes = "".join(f"circle({a},{b},{r})\n" for a, b, r in zip(lons, lats, radii, strict=False))
    text = f"{frame}\n{shapes}"
    expected = Region.union_all(
        Region.circle(shape.center, radius_deg=shape.radius)
        for shape in Regions.parse(text, format="ds9")
    )
    found = Region.parse(text, "ds9")
    assert found.convex_count == len(lons)
    assert ((found - expected) | (expected - found)).area_deg2 < 1e-5 * expected.area_deg2


def test_a_file_past_the_limits_is_refused_before_any_shape_is_read(monkeypatch):
    start = "icrs\ncircle(1,2)\n"  # Were it read, this would be the error.
    with pytest.raises(LimitError, match=r"line 3.*1,000,000 vertices"):
        Region.parse(start + f"polygon({'1,2,' * 1_000_000}1,2)", "ds9")
    with pytest.raises(ParseError, match="line 2"):
        Region.parse(start + f"polygon({'1,2,' * 999_999}1,2) # a remark", "ds9")
    monkeypatch.setattr(_ds9, "MAX_SHAPES", 100)
    with pytest.raises(LimitError, match="100 shapes"):
        Region.parse(start + "-Box 1 2 3 4;circle(1,2,3)\n" * 50, "ds9")
    remarks = "# circle(1,2,3); circle(1,2,3)\ncircle(1,2,3) # text={box}\n"
    assert Region.parse("icrs\n" + remarks * 100, "ds9").convex_count == 1


@pytest.mark.parametrize("frame", ["icrs", "fk5", "fk4", "galactic", "ecliptic"])
@pytest.mark.parametrize("sign", ["", "-"])
def test_many_ellipses_stay_whole_in_any_frame(frame, sign):
    places = np.random.default_rng(4).uniform([9.9, 59.9, 0], [10.1, 60.1, 180], (300, 3))
    shapes = [f'{sign}ellipse({x:.6f},{y:.6f},20",8",{angle:.3f})' for x, y, angle in places]
    text = "\n".join([frame, *(["circle(10,60,0.2)"] if sign else []), *shapes])
    region = Region.parse(text, "ds9")
    assert len(region.to_bytes()) < 50 * len(shapes)
    own_frame = "barycentricmeanecliptic" if frame == "ecliptic" else frame
    for shape in (shape.lstrip("-") for shape in shapes[:3]):
        one = Region.parse(f"{frame}; {shape}", "ds9")
        ra, dec = points_around(one, 200)
        # The regions package has no image in the ecliptic, so astropy moves the points.
        own = SkyCoord(ra, dec, unit="deg").transform_to(own_frame).spherical
        plain = f"icrs; {shape}"
        inside = regions_contains(plain, Region.parse(plain, "ds9"), own.lon.deg, own.lat.deg)
        assert inside.any() and np.array_equal(one.contains(ra, dec), inside)
        assert np.all(region.contains(ra, dec)[inside] == (not sign))
