/* Line and bar charts as one self-contained SVG. Every string is escaped, and may be NULL. */
#ifndef PLOT_PLOT_H
#define PLOT_PLOT_H

#include "base/error.h"
#include "base/text.h"

/* A point that is not finite, or not above zero on a logarithmic axis, leaves a gap. */
struct plot_point {
    double x, y;
};

struct plot_series {
    const char *name;
    const struct plot_point *points;
    size_t point_count;
};

struct plot_axis {
    const char *label;
    bool logarithmic; /* a linear y axis always includes zero */
    bool is_time;     /* its values are seconds, and each is written in the unit that suits it */
};

struct plot_panel {
    const char *title;
    struct plot_axis x, y;
    const struct plot_series *series;
    size_t series_count;
    /* With these it is a bar chart: each series' point i is a bar in group i, and x is ignored. */
    const char *const *groups;
    size_t group_count;
};

/* Panels go two to a row. They share one legend, and series of one name share a colour. */
struct plot {
    const char *title, *subtitle;
    const struct plot_panel *panels;
    size_t panel_count;
};

void plot_format(struct text *svg, const struct plot *plot);
bool plot_write(const struct plot *plot, const char *path, struct error *error);

/* Whether plot_write could open the file. Ask before a long measurement. Changes nothing. */
bool plot_check_path(const char *path, struct error *error);

#endif
