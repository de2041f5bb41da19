#include "plot/scale.h"

#include <math.h>

/* Within these, no step or span can overflow or vanish. */
#define MAGNITUDE_MAX 1e100
#define MAGNITUDE_MIN 1e-100
#define SLACK 1e-9

bool scale_can_show(const struct scale *scale, double value)
{
    return fabs(value) <= MAGNITUDE_MAX && (!scale->logarithmic || value >= MAGNITUDE_MIN);
}

void scale_include(struct scale *scale, double value)
{
    if (!scale_can_show(scale, value))
        return;
    scale->low = scale->has_values ? fmin(scale->low, value) : value;
    scale->high = scale->has_values ? fmax(scale->high, value) : value;
    scale->has_values = true;
}

static void add_tick(struct scale *scale, double value)
{
    if (scale->tick_count < SCALE_TICKS_MAX)
        scale->ticks[scale->tick_count++] = value;
}

/* The numbers 1, 2, 5, 10, 20, ... by their index, which may be negative. */
static double round_number(int index)
{
    static const double digits[] = {1, 2, 5};
    int decade = (int)floor(index / 3.0);
    return digits[index - 3 * decade] * pow(10, decade);
}

static int round_index_at_least(double value)
{
    int index = 3 * (int)floor(log10(value));
    while (round_number(index) < value * (1 - SLACK))
        index++;
    return index;
}

static void finish_linear(struct scale *scale)
{
    if (scale->high - scale->low <= fmax(fabs(scale->high) * SLACK, MAGNITUDE_MIN))
        scale->high = scale->low + fmax(fabs(scale->low), 1);
    double step = round_number(round_index_at_least((scale->high - scale->low) / 6));
    double first = floor(scale->low / step + SLACK);
    int steps = (int)(ceil(scale->high / step - SLACK) - first);
    for (int i = 0; i <= steps; i++)
        add_tick(scale, (first + i) * step);
}

static void finish_logarithmic(struct scale *scale)
{
    int first = round_index_at_least(scale->low * (1 + 2 * SLACK)) - 1;
    int last = round_index_at_least(scale->high);
    int stride = 1;
    if (last - first > 7) {
        first = 3 * (int)floor(first / 3.0);
        stride = 3 * (int)ceil((last - first) / 24.0);
    }
    int index = first;
    add_tick(scale, round_number(index));
    do {
        index += stride;
        add_tick(scale, round_number(index));
    } while (index < last);
}

void scale_finish(struct scale *scale)
{
    if (!scale->has_values)
        scale_include(scale, scale->logarithmic ? 1 : 0);
    if (scale->logarithmic)
        finish_logarithmic(scale);
    else
        finish_linear(scale);
    scale->low = scale->ticks[0];
    scale->high = scale->ticks[scale->tick_count - 1];
}

double scale_position(const struct scale *scale, double value)
{
    if (scale->logarithmic)
        return log(value / scale->low) / log(scale->high / scale->low);
    return (value - scale->low) / (scale->high - scale->low);
}

void scale_format(struct text *text, double value)
{
    static const char *const suffixes[] = {"", "k", "M", "G", "T"};
    size_t thousands = 0;
    for (; fabs(value) >= 999.5 && thousands + 1 < COUNT_OF(suffixes); thousands++)
        value /= 1000;
    text_printf(text, "%.3g%s", value + 0.0, suffixes[thousands]);
}

void scale_format_time(struct text *text, double seconds)
{
    static const char *const units[] = {"s", "ms", "µs", "ns"};
    size_t unit = 0;
    for (; seconds != 0 && fabs(seconds) < 0.9995 && unit + 1 < COUNT_OF(units); unit++)
        seconds *= 1000;
    text_printf(text, fabs(seconds) < 999.5 ? "%.3g %s" : "%.0f %s", seconds + 0.0, units[unit]);
}
