/*
 * STC-S as a tree. The unit of a shape's numbers is written after them, and may follow the last
 * bracket, so all the text is read before any shape is built.
 */
#ifndef HTM_CODEC_STCS_TREE_H
#define HTM_CODEC_STCS_TREE_H

#include "codec/scanner.h"
#include "codec/stcs.h"

typedef enum HtmStcsKind {
    HTM_STCS_ALL_SKY,
    HTM_STCS_POSITION,
    HTM_STCS_CIRCLE,
    HTM_STCS_ELLIPSE,
    HTM_STCS_BOX,
    HTM_STCS_POLYGON,
    HTM_STCS_CONVEX,
    HTM_STCS_INTERVAL,
    HTM_STCS_RANGE,
    HTM_STCS_UNION,
    HTM_STCS_INTERSECTION,
    HTM_STCS_DIFFERENCE,
    HTM_STCS_NOT,
    HTM_STCS_ROW /* shapes one after another, with no operator */
} HtmStcsKind;

typedef struct HtmStcsSystem {
    HtmFrameKind frame;
    double equinox_year; /* Julian */
    bool has_vectors;    /* positions are x y z */
} HtmStcsSystem;

/* A node's operands follow it directly, each with its own. */
typedef struct HtmStcsNode {
    HtmStcsKind kind;
    HtmStcsSystem system;
    double units_per_deg; /* 0 leaves it to the enclosing node */
    size_t start;         /* of its first word, in the text */
    int32_t first_number;
    int32_t number_count;
    int32_t next; /* the first node after its operands */
} HtmStcsNode;

/* Node 0 is a row. */
typedef struct HtmStcsTree {
    HtmScanner scanner;
    HTM_LIST(HtmStcsNode) nodes;
    HTM_LIST(double) numbers;
} HtmStcsTree;

const char *htm_stcs_word(HtmStcsKind kind);

HtmStatus htm_stcs_read_tree(HtmContext *ctx, const char *text, size_t length, HtmStcsTree *tree);

#endif
