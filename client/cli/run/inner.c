#include "run/inner.h"

#include "clock.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

/* An outer run that is silent for so long is frozen, and its job about to be stopped. */
#define WELCOME_PATIENCE_MS 10000

#define TIE_MARK "#inner-run-"
#define TIE_DIGITS 16
#define TIE_KEY_MAX ((UNKNOT_KEY_MAX - (int)sizeof "{}" TIE_MARK - TIE_DIGITS) / 2)

void inner_open(struct inner *inner, pid_t wrapper, bool has_time_limit)
{
    *inner = (struct inner){.socket = nest_connect(wrapper)};
    if (!inner_is_nested(inner))
        return;
    struct notice welcome;
    poll(&(struct pollfd){.fd = inner->socket, .events = POLLIN}, 1, WELCOME_PATIENCE_MS);
    if (nest_receive(inner->socket, &welcome) && welcome.kind == NOTICE_WELCOME)
        inner->priority = (int32_t)later((int64_t)welcome.priority - 1 - has_time_limit, INT32_MIN);
    else
        inner_close(inner);
}

void inner_close(struct inner *inner)
{
    if (inner_is_nested(inner))
        close(inner->socket);
    inner->socket = -1;
}

/* The key as a prefix decides where `owns` does, and the key as a tag where the hash does. */
void inner_name_tie(struct inner *inner, const char *key)
{
    uint64_t number;
    if (getentropy(&number, sizeof number) != 0)
        number = (uint64_t)steady_now_us();
    snprintf(inner->tie, sizeof inner->tie, "%.*s{%.*s}" TIE_MARK "%0*" PRIx64, TIE_KEY_MAX, key,
             TIE_KEY_MAX, key, TIE_DIGITS, number);
    inner->told = 0;
}

void inner_tell(struct inner *inner, enum notice_kind kind)
{
    if (!inner_is_nested(inner) || inner->told == (char)kind)
        return;
    struct notice notice = {.kind = inner->told = (char)kind};
    memcpy(notice.tie, inner->tie, sizeof notice.tie);
    inner->verdict = 0;
    nest_send(inner->socket, &notice);
}

void inner_listen(struct inner *inner)
{
    struct notice notice;
    while (inner_is_nested(inner)) {
        if (!nest_receive(inner->socket, &notice))
            inner_close(inner);
        else if (!notice.kind)
            return;
        else if (notice.kind == NOTICE_UNSEEN)
            inner->is_unseen = true;
        else
            inner->verdict = notice.kind;
    }
}

bool inner_is_on_cycle(const struct inner *inner, const unknot_session *session)
{
    size_t length = unknot_cycle_length(session);
    return length > 0 && strcmp(unknot_cycle_at(session, length - 1)->key, inner->tie) == 0;
}

static bool is_tie(const char *key)
{
    size_t size = strlen(key), tail = strlen(TIE_MARK) + TIE_DIGITS;
    return size > tail && bytes_start_with(bytes_of(key + size - tail), bytes_of(TIE_MARK));
}

static void add_member(struct text *text, const unknot_cycle_step *step)
{
    text_add_escaped(text, bytes_of(step->client));
    text_printf(text, "[%" PRIu32 "]", step->pid);
}

void inner_describe_cycle(const unknot_session *session, struct text *text)
{
    size_t length = unknot_cycle_length(session);
    text_printf(text, "deadlock ");
    add_member(text, unknot_cycle_at(session, 0));
    for (size_t i = 0; i < length; i++) {
        const char *key = unknot_cycle_at(session, i)->key;
        text_printf(text, "%s waits for ", i ? ", which" : "");
        if (is_tie(key)) {
            text_printf(text, "its inner run ");
        } else {
            text_add_quoted(text, bytes_of(key));
            text_printf(text, " held by ");
        }
        add_member(text, unknot_cycle_at(session, (i + 1) % length));
    }
}
