#include "region/primitives/arc.h"

#include "base/sort.h"
#include "region/primitives/circle.h"

/* From the circle's own centre, inside the sphere, to the point's direction about the axis. */
static HtmVec radial_part(const HtmCap *cap, HtmVec point)
{
    HtmVec offset = htm_offset_from_axis(cap->axis, point);
    return htm_sub(offset, htm_scale(cap->axis, htm_dot(offset, cap->axis)));
}

static HtmVec point_from_radial(const HtmCap *cap, HtmVec radial)
{
    return htm_add(cap->axis, htm_sub(radial, htm_scale(cap->axis, cap->versine)));
}

HtmArc htm_arc_reversed(const HtmArc *arc)
{
    return (HtmArc){htm_cap_complement(arc->cap), arc->end, arc->start, arc->sweep_rad};
}

HtmVec htm_arc_heading(const HtmArc *arc, HtmVec point)
{
    HtmVec heading = htm_cross(htm_cap_center(&arc->cap), htm_sub(point, arc->cap.axis));
    return htm_dot(heading, heading) > 0 ? htm_normalize(heading) : htm_perpendicular(point);
}

double htm_arc_sweep_between(const HtmArc *arc, HtmVec from, HtmVec to)
{
    HtmVec a = radial_part(&arc->cap, from), b = radial_part(&arc->cap, to);
    return atan2(htm_dot(htm_cross(a, b), htm_cap_center(&arc->cap)), htm_dot(a, b));
}

HtmVec htm_arc_point(const HtmArc *arc, double fraction)
{
    if (fraction <= 0 || fraction >= 1)
        return fraction <= 0 ? arc->start : arc->end;
    HtmVec radial = radial_part(&arc->cap, arc->start);
    HtmVec ahead = htm_cross(htm_cap_center(&arc->cap), radial);
    double angle = fraction * arc->sweep_rad;
    return point_from_radial(&arc->cap,
                             htm_add(htm_scale(radial, cos(angle)), htm_scale(ahead, sin(angle))));
}

HtmArc htm_arc_part(const HtmArc *arc, int32_t index, int32_t count)
{
    return (HtmArc){arc->cap, htm_arc_point(arc, (double)index / count),
                    htm_arc_point(arc, (double)(index + 1) / count), arc->sweep_rad / count};
}

HtmVec htm_arc_nearest(const HtmArc *arc, HtmVec point)
{
    HtmVec radial = radial_part(&arc->cap, point);
    double length = htm_length(radial);
    double angle = htm_arc_sweep_between(arc, arc->start, point);
    if (angle < 0)
        angle += 2 * HTM_PI;
    if (length > 1e-15 && angle <= arc->sweep_rad)
        return point_from_radial(&arc->cap, htm_scale(radial, arc->cap.sine / length));
    /* By the difference of the ends, which keeps its digits on a short arc far away. */
    HtmVec middle = htm_scale(htm_add(arc->start, arc->end), 0.5);
    bool is_start = htm_dot(htm_sub(arc->end, arc->start), htm_sub(point, middle)) <= 0;
    return is_start ? arc->start : arc->end;
}

double htm_triangle_area_sr(HtmVec a, HtmVec b, HtmVec c)
{
    /* Van Oosterom and Strackee (1983), with the triple product taken from differences. */
    double volume = htm_dot(a, htm_cross(htm_sub(b, a), htm_sub(c, b)));
    return 2 * atan2(volume, 1 + htm_dot(a, b) + htm_dot(b, c) + htm_dot(c, a));
}

double htm_arc_segment_area_sr(const HtmArc *arc)
{
    if (htm_cap_is_great(&arc->cap))
        return 0;
    /* The sector, less the triangle on the axis. Both use one sweep, so its error cancels. */
    double versine = arc->cap.versine, sweep = arc->sweep_rad;
    double tan2 = versine / (2 - versine);
    double area = sweep * versine - 2 * atan2(tan2 * sin(sweep), 1 + tan2 * cos(sweep));
    return arc->cap.is_complement ? -area : area;
}

/* A chord between nearly opposite points is ill defined, so long arcs get several. */
static int32_t chord_count(const HtmArc *arc, int32_t parts)
{
    return arc->sweep_rad * arc->cap.sine > 6.0 / parts ? parts : 1;
}

HtmVec htm_arc_moment(const HtmArc *arc)
{
    /*
     * Half the integral of p x dp, along the chord and then round the segment. The segment's share
     * comes from the sweep alone, so a corner that is a hair off its circle does no harm.
     */
    HtmVec moment = {0, 0, 0};
    for (int32_t k = 0, chords = chord_count(arc, 4); k < chords; k++) {
        HtmArc part = htm_arc_part(arc, k, chords);
        double sine = part.cap.sine, half_sweep = 0.5 * part.sweep_rad;
        double chord_rad = 2 * asin(sine * sin(half_sweep));
        double stretch = chord_rad > 0 ? chord_rad / sin(chord_rad) : 1;
        HtmVec pole = htm_cross(part.start, htm_sub(part.end, part.start));
        HtmVec outward = radial_part(&part.cap, htm_arc_point(&part, 0.5));
        double along_axis = sine * sine * (half_sweep - 0.5 * stretch * sin(part.sweep_rad));
        double along_outward = htm_cap_offset(&part.cap) * sin(half_sweep) * (stretch - 1);
        moment = htm_add(moment, htm_scale(pole, 0.5 * stretch));
        moment = htm_add(moment, htm_add(htm_scale(htm_cap_center(&part.cap), along_axis),
                                         htm_scale(outward, along_outward)));
    }
    return moment;
}

double htm_arcs_fan_area_sr(const HtmArc *arcs, int32_t count, HtmVec origin, int32_t parts)
{
    double area = 0;
    for (int32_t i = 0; i < count; i++) {
        int32_t chords = chord_count(&arcs[i], parts);
        for (int32_t k = 0; k < chords; k++) {
            HtmArc part = htm_arc_part(&arcs[i], k, chords);
            area +=
                htm_triangle_area_sr(origin, part.start, part.end) + htm_arc_segment_area_sr(&part);
        }
    }
    return area;
}

/* How far the chords' ends keep from the origin's antipode, where a triangle is singular. */
static double clearance_of(const HtmArc *arcs, int32_t count, HtmVec origin)
{
    double clearance = 2;
    for (int32_t i = 0; i < count; i++) {
        int32_t chords = chord_count(&arcs[i], 4);
        for (int32_t k = 0; k < chords; k++) {
            double gap = 1 + htm_dot(origin, htm_arc_point(&arcs[i], (double)k / chords));
            clearance = gap < clearance ? gap : clearance;
        }
    }
    return clearance;
}

double htm_arcs_area_mod_sky_sr(const HtmArc *arcs, int32_t count)
{
    if (count == 0)
        return 0;
    HtmVec origin = arcs[0].start;
    double best = clearance_of(arcs, count, origin);
    uint64_t seed = 0;
    for (int attempt = 0; attempt < 16 && best < 0.2; attempt++) {
        HtmVec other = {htm_random_index(&seed, 1000) - 499.5,
                        htm_random_index(&seed, 1000) - 499.5,
                        htm_random_index(&seed, 1000) - 499.5};
        other = htm_normalize(other);
        double clearance = clearance_of(arcs, count, other);
        if (clearance > best) {
            best = clearance;
            origin = other;
        }
    }
    return htm_arcs_fan_area_sr(arcs, count, origin, 4);
}
