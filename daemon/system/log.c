#include "system/log.h"

#include "base/hash.h"
#include "base/text.h"
#include "system/host.h"
#include "system/outlet.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define COMPLAINT_PAUSE_US (60 * SECOND_US)

static const char *site_name = "unknotd";
static uint64_t dropped_count;
static bool is_mid_line;

void log_open(const char *site)
{
    site_name = site;
    outlet_open();
}

void log_close(void)
{
    outlet_close();
}

static bool write_whole(const struct text *text)
{
    size_t taken = outlet_write((struct bytes){text->data, text->size});
    if (taken > 0)
        is_mid_line = text->data[taken - 1] != '\n';
    return taken == text->size;
}

static void add_line(struct text *text, const char *line)
{
    int64_t wall_us = host_now().wall_us;
    time_t seconds = wall_us / SECOND_US;
    struct tm parts;
    char date[32];
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    text_printf(text, "%s.%03dZ %s: %s\n", date, (int)(wall_us % SECOND_US / MILLISECOND_US),
                site_name, line);
}

static void emit(const char *line)
{
    struct text text = {0};
    if (is_mid_line)
        text_add(&text, bytes_of("\n"));
    dropped_count += outlet_take_lost_count();
    if (dropped_count > 0) {
        char note[80];
        snprintf(note, sizeof note, "%" PRIu64 " lines were dropped: the log could not take them",
                 dropped_count);
        add_line(&text, note);
    }
    add_line(&text, line);
    dropped_count = write_whole(&text) ? 0 : dropped_count + 1;
    text_free(&text);
}

static bool is_news(struct complaints *complaints, const char *line)
{
    uint64_t hash = hash_bytes(bytes_of(line), 0);
    int64_t now_us = host_now().now_us;
    size_t free_slot = COUNT_OF(complaints->hashes);
    for (size_t i = 0; i < COUNT_OF(complaints->hashes); i++) {
        if (complaints->said_us[i] == 0 || now_us - complaints->said_us[i] > COMPLAINT_PAUSE_US)
            free_slot = i;
        else if (complaints->hashes[i] == hash)
            return false;
    }
    if (free_slot == COUNT_OF(complaints->hashes))
        return false;
    complaints->hashes[free_slot] = hash;
    complaints->said_us[free_slot] = now_us;
    return true;
}

static void log_formatted(struct complaints *complaints, const char *format, va_list arguments)
{
    char *line;
    if (vasprintf(&line, format, arguments) < 0)
        return;
    if (!complaints || is_news(complaints, line))
        emit(line);
    free(line);
}

void log_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_formatted(NULL, format, arguments);
    va_end(arguments);
}

void log_complaint(struct complaints *complaints, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    log_formatted(complaints, format, arguments);
    va_end(arguments);
}
