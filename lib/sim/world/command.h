/* What a simulated client is told to do. */
#ifndef SIM_WORLD_COMMAND_H
#define SIM_WORLD_COMMAND_H

#include "protocol/client.h"

struct command_line {
    enum request_kind kind; /* an operation, or OPEN */
    const struct bytes *keys;
    size_t key_count;
    size_t need; /* 0 for all */
    enum lock_mode mode;
    int64_t timeout_us; /* 0 tries once; negative waits for ever */
    bool has_priority;
    int32_t priority;
    struct terms terms; /* the note is copied */
    bool is_tree, awaits_wanted;
    bool follows; /* from the last holders of that key that the client was shown */
};

/* The words of one line. Each is NUL-terminated. */
struct phrase {
    const struct bytes *at;
    size_t count;
};

struct phrase phrase_split(struct bytes line, struct arena *arena);
bool phrase_starts_with(struct phrase words, const char *first);
struct phrase phrase_after(struct phrase words, size_t count);

/* Reads a line of `unknot shell`. The command points into the words. */
bool command_line_parse(struct command_line *command, struct phrase words, struct error *error);
void command_line_format(struct text *text, const struct command_line *command);

#endif
