#include "plot/plot.h"

#include "plot/scale.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <unistd.h>

/* In pixels. */
enum {
    PAGE_WIDTH = 960,
    MARGIN = 24,
    PANEL_HEIGHT = 320,
    INSET_LEFT = 72,
    INSET_RIGHT = 24,
    INSET_TOP = 40,
    INSET_BOTTOM = 52,
    LINE_HEIGHT = 22,
    LETTER_WIDTH = 7,
    SWATCH_WIDTH = 26,
    BAR_WIDTH_MAX = 56,
    LABELLED_BAR_WIDTH_MIN = 24
};

enum {
    NAMES_MAX = 32,
    MARKED_POINTS_MAX = 40
};

static const char style[] =
    "<style>text{font:12px system-ui,-apple-system,'Segoe UI',Helvetica,Arial,sans-serif;"
    "fill:#57606a}.title{font-size:18px}.panel{font-size:14px}.title,.panel{font-weight:600;"
    "fill:#1f2328}.value{font-size:10px}.middle,.value{text-anchor:middle}.end{text-anchor:end}"
    ".grid{stroke:#e6e9ed}.axis{stroke:#8c959f}.line{fill:none;stroke-width:2;"
    "stroke-linejoin:round}</style>\n";

/* Shapes go round at another pace than colours, so that series differ in grey too. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#6f42c1", "#24292f",
                                      "#8c564b", "#8c959f", "#b5bd00", "#cf222e"};
static const char *const shapes[] = {"m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
                                     "m-3.2-3.2h6.4v6.4h-6.4z", "m0-4.5l4.2 7.5h-8.4z",
                                     "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z", "m0 4.5l4.2-7.5h-8.4z"};

struct canvas {
    struct text *svg;
    const char *names[NAMES_MAX]; /* of the series, each once */
    size_t name_count;
};

/* The part of a panel inside its axes. */
struct frame {
    double left, top, width, height;
    struct scale x, y;
};

static void add_escaped(struct text *svg, const char *words)
{
    struct text plain = {0};
    text_add_escaped(&plain, bytes_of(words ? words : ""));
    for (const char *at = text_string(&plain); *at; at++) {
        if (strchr("<>&", *at)) {
            text_printf(svg, "&#%d;", *at);
        } else if (strncmp(at, "\xef\xbf\xbe", 3) == 0 || strncmp(at, "\xef\xbf\xbf", 3) == 0) {
            text_printf(svg, "&#xfffd;"); /* valid UTF-8, but not XML */
            at += 2;
        } else {
            text_add(svg, (struct bytes){at, 1});
        }
    }
    text_free(&plain);
}

static void draw_text(struct text *svg, const char *class, double x, double y, const char *words)
{
    if (!words)
        return;
    text_printf(svg, "<text class='%s' x='%.1f' y='%.1f'>", class, x, y);
    add_escaped(svg, words);
    text_printf(svg, "</text>\n");
}

static void add_number(struct text *text, const struct plot_axis *axis, double value)
{
    (axis->is_time ? scale_format_time : scale_format)(text, value);
}

static void draw_number(struct text *svg, const char *class, double x, double y,
                        const struct plot_axis *axis, double value)
{
    struct text number = {0};
    add_number(&number, axis, value);
    draw_text(svg, class, x, y, text_string(&number));
    text_free(&number);
}

static void draw_label(struct text *svg, double x, double y, const struct plot_axis *axis)
{
    struct text label = {0};
    text_printf(&label, "%s%s", axis->label ? axis->label : "",
                axis->logarithmic ? " (logarithmic scale)" : "");
    draw_text(svg, "middle", x, y, text_string(&label));
    text_free(&label);
}

static size_t look_of(struct canvas *canvas, const struct plot_series *series)
{
    const char *name = series->name ? series->name : "";
    size_t look = 0;
    while (look < canvas->name_count && strcmp(canvas->names[look], name) != 0)
        look++;
    if (look == canvas->name_count && look < NAMES_MAX)
        canvas->names[canvas->name_count++] = name;
    return look;
}

static const char *colour_of(size_t look)
{
    return colours[look % COUNT_OF(colours)];
}

/* Leaves the element open. */
static void start_marker(struct text *svg, size_t look, double x, double y)
{
    text_printf(svg, "<path fill='%s' d='M%.1f %.1f%s'>", colour_of(look), x, y,
                shapes[look % COUNT_OF(shapes)]);
}

static void add_tooltip(struct text *svg, const struct plot_series *series,
                        const struct plot_axis *axis, double value)
{
    text_printf(svg, "<title>");
    add_escaped(svg, series->name);
    text_printf(svg, ": ");
    add_number(svg, axis, value);
    text_printf(svg, "</title>");
}

static double across(const struct frame *frame, double x)
{
    return frame->left + frame->width * scale_position(&frame->x, x);
}

static double down(const struct frame *frame, double y)
{
    return frame->top + frame->height * (1 - scale_position(&frame->y, y));
}

static bool can_show(const struct frame *frame, const struct plot_point *point)
{
    return scale_can_show(&frame->x, point->x) && scale_can_show(&frame->y, point->y);
}

static void draw_line(struct canvas *canvas, const struct frame *frame,
                      const struct plot_axis *axis, const struct plot_series *series)
{
    size_t look = look_of(canvas, series);
    text_printf(canvas->svg, "<path class='line' stroke='%s' d='", colour_of(look));
    for (size_t i = 0; i < series->point_count; i++) {
        const struct plot_point *point = &series->points[i];
        if (can_show(frame, point))
            text_printf(canvas->svg, "%c%.1f %.1f", i > 0 && can_show(frame, point - 1) ? 'L' : 'M',
                        across(frame, point->x), down(frame, point->y));
    }
    text_printf(canvas->svg, "'/>\n");
    for (size_t i = 0; i < series->point_count && series->point_count <= MARKED_POINTS_MAX; i++) {
        const struct plot_point *point = &series->points[i];
        if (!can_show(frame, point))
            continue;
        start_marker(canvas->svg, look, across(frame, point->x), down(frame, point->y));
        add_tooltip(canvas->svg, series, axis, point->y);
        text_printf(canvas->svg, "</path>\n");
    }
}

static void draw_group(struct canvas *canvas, const struct frame *frame,
                       const struct plot_panel *panel, size_t group)
{
    double room = frame->width / panel->group_count;
    double middle = frame->left + room * (group + 0.5);
    double base = down(frame, frame->y.logarithmic ? frame->y.low : 0);
    draw_text(canvas->svg, "middle", middle, frame->top + frame->height + 18, panel->groups[group]);
    for (size_t i = 0; i < panel->series_count; i++) {
        const struct plot_series *series = &panel->series[i];
        double value = group < series->point_count ? series->points[group].y : NAN;
        if (value != 0 && !scale_can_show(&frame->y, value))
            continue;
        double end = value == 0 ? base : down(frame, value);
        double width = fmin(0.8 * room / panel->series_count, BAR_WIDTH_MAX);
        double left = middle + width * (i - panel->series_count / 2.0);
        text_printf(canvas->svg, "<rect fill='%s' x='%.1f' y='%.1f' width='%.1f' height='%.1f'>",
                    colour_of(look_of(canvas, series)), left + 0.05 * width, fmin(base, end),
                    0.9 * width, fabs(base - end));
        add_tooltip(canvas->svg, series, &panel->y, value);
        text_printf(canvas->svg, "</rect>\n");
        if (width >= LABELLED_BAR_WIDTH_MIN)
            draw_number(canvas->svg, "value", left + width / 2, fmin(base, end) - 4, &panel->y,
                        value);
    }
}

static void fit_scales(struct frame *frame, const struct plot_panel *panel)
{
    frame->x.logarithmic = panel->x.logarithmic;
    frame->y.logarithmic = panel->y.logarithmic;
    scale_include(&frame->y, 0);
    for (size_t i = 0; i < panel->series_count; i++) {
        for (size_t j = 0; j < panel->series[i].point_count; j++) {
            const struct plot_point *point = &panel->series[i].points[j];
            scale_include(&frame->x, point->x);
            scale_include(&frame->y, point->y);
            /* Or the lowest bar on a logarithmic axis could have no height. */
            if (panel->groups)
                scale_include(&frame->y, point->y / 2);
        }
    }
    scale_finish(&frame->x);
    scale_finish(&frame->y);
}

static void draw_axes(struct text *svg, const struct frame *frame, const struct plot_panel *panel)
{
    double bottom = frame->top + frame->height;
    for (size_t i = 0; i < frame->y.tick_count; i++) {
        double y = down(frame, frame->y.ticks[i]);
        text_printf(svg, "<path class='%s' d='M%.1f %.1fh%.1f'/>\n", i ? "grid" : "axis",
                    frame->left, y, frame->width);
        draw_number(svg, "end", frame->left - 8, y + 4, &panel->y, frame->y.ticks[i]);
    }
    for (size_t i = 0; !panel->groups && i < frame->x.tick_count; i++) {
        double x = across(frame, frame->x.ticks[i]);
        text_printf(svg, "<path class='axis' d='M%.1f %.1fv4'/>\n", x, bottom);
        draw_number(svg, "middle", x, bottom + 18, &panel->x, frame->x.ticks[i]);
    }
    if (!panel->groups)
        draw_label(svg, frame->left + frame->width / 2, bottom + 38, &panel->x);
    text_printf(svg, "<g transform='translate(%.1f %.1f) rotate(-90)'>", frame->left - 60,
                frame->top + frame->height / 2);
    draw_label(svg, 0, 0, &panel->y);
    text_printf(svg, "</g>\n");
}

static void draw_panel(struct canvas *canvas, const struct plot_panel *panel, double left,
                       double top, double width)
{
    struct frame frame = {.left = left + INSET_LEFT,
                          .top = top + INSET_TOP,
                          .width = width - INSET_LEFT - INSET_RIGHT,
                          .height = PANEL_HEIGHT - INSET_TOP - INSET_BOTTOM};
    fit_scales(&frame, panel);
    draw_text(canvas->svg, "panel", left, top + 20, panel->title);
    draw_axes(canvas->svg, &frame, panel);
    for (size_t i = 0; panel->groups && i < panel->group_count; i++)
        draw_group(canvas, &frame, panel, i);
    /* The first series goes on top. */
    for (size_t i = panel->series_count; !panel->groups && i-- > 0;)
        draw_line(canvas, &frame, &panel->y, &panel->series[i]);
}

/* Returns where the legend ends. */
static double draw_legend(struct canvas *canvas, double y)
{
    double x = PAGE_WIDTH;
    for (size_t look = 0; look < canvas->name_count; look++) {
        size_t letters = strlen(canvas->names[look]);
        double width = SWATCH_WIDTH + LETTER_WIDTH * (letters + 2.0);
        if (letters == 0)
            continue;
        if (x + width > PAGE_WIDTH - MARGIN) {
            x = MARGIN;
            y += LINE_HEIGHT;
        }
        text_printf(canvas->svg, "<path class='line' stroke='%s' d='M%.1f %.1fh20'/>",
                    colour_of(look), x, y - 4);
        start_marker(canvas->svg, look, x + 10, y - 4);
        text_printf(canvas->svg, "</path>");
        draw_text(canvas->svg, "name", x + SWATCH_WIDTH, y, canvas->names[look]);
        x += width;
    }
    return y;
}

/* Returns the height of the page. */
static double draw_page(struct canvas *canvas, const struct plot *plot)
{
    for (size_t i = 0; i < plot->panel_count; i++) {
        for (size_t j = 0; j < plot->panels[i].series_count; j++)
            look_of(canvas, &plot->panels[i].series[j]);
    }
    double y = MARGIN / 2.0 + (plot->title ? LINE_HEIGHT : 0);
    draw_text(canvas->svg, "title", MARGIN, y, plot->title);
    y += plot->subtitle ? LINE_HEIGHT : 0;
    draw_text(canvas->svg, "subtitle", MARGIN, y, plot->subtitle);
    y = draw_legend(canvas, y + 6) + 12;

    for (size_t i = 0; i < plot->panel_count; i += 2) {
        size_t columns = i + 1 < plot->panel_count ? 2 : 1;
        double width = (PAGE_WIDTH - 2.0 * MARGIN) / columns;
        for (size_t column = 0; column < columns; column++)
            draw_panel(canvas, &plot->panels[i + column], MARGIN + column * width, y, width);
        y += PANEL_HEIGHT;
    }
    return y + MARGIN / 2.0;
}

void plot_format(struct text *svg, const struct plot *plot)
{
    struct text body = {0};
    double height = draw_page(&(struct canvas){.svg = &body}, plot);
    text_printf(svg,
                "<svg xmlns='http://www.w3.org/2000/svg' role='img' width='%d' height='%.0f' "
                "viewBox='0 0 %d %.0f'>\n<title>",
                PAGE_WIDTH, height, PAGE_WIDTH, height);
    add_escaped(svg, plot->title);
    text_printf(svg, "</title>\n%s<rect width='100%%' height='100%%' fill='#fff'/>\n%s</svg>\n",
                style, text_string(&body));
    svg->truncated |= body.truncated;
    text_free(&body);
}

static bool cannot_write(const char *path, int cause, struct error *error)
{
    struct text quoted = {0};
    text_add_quoted(&quoted, bytes_of(path));
    error_set(error, "cannot write the plot to %s: %s", text_string(&quoted), strerror(cause));
    text_free(&quoted);
    return false;
}

static int write_file(const char *path, const struct text *svg)
{
    FILE *file = fopen(path, "we");
    if (!file)
        return errno;
    int cause = fwrite(svg->data, 1, svg->size, file) == svg->size ? 0 : errno;
    return fclose(file) == 0 ? cause : errno;
}

bool plot_write(const struct plot *plot, const char *path, struct error *error)
{
    struct text svg = {0};
    plot_format(&svg, plot);
    int cause = svg.truncated ? ENOMEM : write_file(path, &svg);
    text_free(&svg);
    return cause == 0 || cannot_write(path, cause, error);
}

bool plot_check_path(const char *path, struct error *error)
{
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (file >= 0)
        unlink(path);
    else if (errno == EEXIST)
        file = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return cannot_write(path, errno, error);
    close(file);
    return true;
}
