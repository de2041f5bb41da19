/* An axis: where values fall along it, and where its ticks are. */
#ifndef PLOT_SCALE_H
#define PLOT_SCALE_H

#include "base/text.h"

enum {
    SCALE_TICKS_MAX = 12
};

/* Zero it, set `logarithmic`, include the values, and finish it. */
struct scale {
    bool logarithmic;
    bool has_values;
    double low, high;
    double ticks[SCALE_TICKS_MAX];
    size_t tick_count;
};

bool scale_can_show(const struct scale *scale, double value);
void scale_include(struct scale *scale, double value);

/* Widens the range to round numbers, and chooses the ticks. */
void scale_finish(struct scale *scale);

/* From 0 at the low end to 1 at the high end. */
double scale_position(const struct scale *scale, double value);

/* Adds 0.25, 40, 1.5k, 20M and so on. */
void scale_format(struct text *text, double value);
/* Adds 40 µs, 1.5 ms, 20 s and so on. */
void scale_format_time(struct text *text, double seconds);

#endif
