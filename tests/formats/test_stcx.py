import pytest
from format_samples import assert_same

from htmcore import Region
from htmcore.errors import InvalidValueError, LimitError, ParseError


def pair(tag, first, second, unit="deg"):
    return f'<{tag} unit="{unit}"><C1>{first}</C1><C2>{second}</C2></{tag}>'


def circle(radius, tag="Circle", attributes=""):
    return f"<{tag} {attributes}>{pair('Center', 10, 20)}<Radius>{radius}</Radius></{tag}>"


def vector(tag, x, y, z):
    return f"<{tag}><C1>{x}</C1><C2>{y}</C2><C3>{z}</C3></{tag}>"


def polygon(*vertices):
    items = (
        f"<Vertex>{pair('Position', x, y)}{''.join(side)}</Vertex>" for x, y, *side in vertices
    )
    return f"<Polygon>{''.join(items)}</Polygon>"


def ellipse(angle):
    axes = "<SemiMajorAxis>2</SemiMajorAxis><SemiMinorAxis>1</SemiMinorAxis>"
    return f"<Ellipse>{pair('Center', 10, 20)}{axes}{angle}</Ellipse>"


SMALL = "<SmallCircle/>"
B1900 = """<AstroCoordSystem id="old"><SpaceFrame>
  <FK4><Equinox>B1900.0</Equinox></FK4><TOPOCENTER/><SPHERICAL/></SpaceFrame></AstroCoordSystem>"""


@pytest.mark.parametrize(
    ("xml", "stcs"),
    [
        ("<AllSky/>", "AllSky"),
        (
            f'<s:Circle xmlns:s="urn:x">{pair("Center", 1, 1, "h")}'
            '<s:Radius pos_unit="arcmin">30</s:Radius></s:Circle>',
            "Circle 15 15 0.5",
        ),
        ('<Circle unit="deg"><Center>10 20</Center><Radius>1</Radius></Circle>', "Circle 10 20 1"),
        (f"<Box>{pair('Center', 10, 20)}{pair('Size', 2, 1)}</Box>", "Box 10 20 2 1"),
        (ellipse("<PosAngle>30</PosAngle>"), "Ellipse 10 20 2 1 60"),
        (ellipse('<PosAngle reference="North">30</PosAngle>'), "Ellipse 10 20 2 1 30"),
        (polygon((0, 0), (0, 10), (10, 0)), "Polygon 0 0 0 10 10 0"),
        (polygon((0, 10, SMALL), (0, 30), (40, 30, SMALL), (40, 10)), "Range 0 40 10 30"),
        (polygon((0, -10, SMALL), (0, 0), (40, 0, SMALL), (40, -10)), "Range 0 40 -10 0"),
        (
            f"<Convex><Halfspace>{vector('Vector', 0, 0, 1)}"
            "<Offset>0.5</Offset></Halfspace></Convex>",
            "Circle 0 90 60",
        ),
        (
            "<ConvexHull>"
            + "".join(vector("Point", *p) for p in [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)])
            + "</ConvexHull>",
            "Polygon 0 0 90 0 0 90",
        ),
        (
            f"<Sector>{pair('Position', 0, 0)}<PosAngle1 reference='North'>0</PosAngle1>"
            "<PosAngle2 reference='North'>90</PosAngle2></Sector>",
            "Range 0 180 0 90",
        ),
        (f"<Negation><Area>1</Area>{circle(1)}</Negation>", "Not (Circle 10 20 1)"),
        (
            f"<Difference>{circle(2)}{circle(1, 'Circle2')}</Difference>",
            "Difference (Circle 10 20 2 Circle 10 20 1)",
        ),
        (f"<Intersection>{circle(2)}{circle(1)}</Intersection>", "Circle 10 20 1"),
        (
            f'<Profile>{B1900}<AstroCoordArea coord_system_id="old">{circle(1)}'
            "</AstroCoordArea></Profile>",
            "Circle FK4 B1900 10 20 1",
        ),
        (circle(1, attributes='coord_system_id="UTC-FK5-TOPO"'), "Circle FK5 10 20 1"),
        (circle(1, attributes='coord_system_id="FK5-J1975.0"'), "Circle FK5 J1975 10 20 1"),
        (circle(1, attributes='coord_system_id="SUPER_GALACTIC"'), "Circle SUPER_GALACTIC 10 20 1"),
    ],
    ids=lambda text: text[:14],
)
def test_each_element_is_its_stcs_shape(xml, stcs):
    assert_same(Region.parse(xml, "stcx"), Region.parse(stcs, "stcs"))


@pytest.mark.parametrize(
    ("xml", "error", "message"),
    [
        (f"<Union>\n{circle(1)}\n</Onion>", ParseError, "line 3"),
        (f"<Union>\n{circle('one')}</Union>", ParseError, "line 2: <radius> must hold a number"),
        (f"<Union>\n{circle(-1)}</Union>", InvalidValueError, "line 2"),
        (f"<Union>{circle(1)}\n<Blob/></Union>", ParseError, "line 2: <blob> is not a region"),
        (f"<Difference>{circle(1)}</Difference>", ParseError, "cannot have 1 regions"),
        ("\n<Circle><Radius>1</Radius></Circle>", ParseError, "line 2: .* needs one <Center>"),
        (circle(1, attributes='unit="kpc"'), ParseError, "the unit 'kpc'"),
        (circle(1, attributes='coord_system_id="mine"'), ParseError, "which frame 'mine'"),
        (polygon((0, 0), (0, 10), (10, 5, SMALL)), ParseError, "not equally far"),
        (f"<All>{B1900 * 2}\n{circle(1)}</All>", ParseError, "line 4: .* needs a coord_system_id"),
        ("<html/>", ParseError, "holds no STC region"),
        ('<!DOCTYPE a [<!ENTITY r "1">]>' + circle("&r;"), ParseError, "DOCTYPE"),
        ("<Negation>" * 101 + "<AllSky/>" + "</Negation>" * 101, LimitError, "100 levels"),
    ],
    ids=lambda value: str(value)[:14],
)
def test_a_fault_is_reported_with_its_line(xml, error, message):
    with pytest.raises(error, match=message):
        Region.parse(xml, "stcx")
