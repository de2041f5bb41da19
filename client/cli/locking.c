#include "locking.h"

#include "protocol/terms.h"
#include "values.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_SIZE 64

const char *locking_mode_choice(size_t index)
{
    return index <= UNKNOT_SHARED_INTENT_EXCLUSIVE ? unknot_mode_name((unknot_mode)index) : NULL;
}

static bool read_setting(const struct call *call, const struct setting *setting,
                         unknot_terms *terms, struct error *error)
{
    const char *name = setting->flag->name;
    if (strcmp(name, "shared") == 0 || strcmp(name, "exclusive") == 0)
        return unknot_mode_parse(name, &terms->mode);
    if (strcmp(name, "mode") == 0 && !unknot_mode_parse(setting->text, &terms->mode))
        return reject_word(error, setting->text, "is an unknown mode: use is, ix, s, six or x");
    if (strcmp(name, "tree") == 0)
        terms->kind = UNKNOT_TREE;
    else if (strcmp(name, "limit") == 0)
        terms->limit = flag_number(call, "limit");
    else if (strcmp(name, "note") == 0)
        terms->note = setting->text;
    return true;
}

static bool check_semaphore(const unknot_terms *terms, int key_count, struct error *error)
{
    if (terms->kind == UNKNOT_TREE)
        return error_set(error, "--limit and --tree do not go together");
    if (terms->mode != UNKNOT_EXCLUSIVE)
        return error_set(error, "--limit takes no mode: each slot has one holder");
    return key_count == 1 || error_set(error, "--limit takes one key, not %d", key_count);
}

bool locking_terms(const struct call *call, int key_count, unknot_terms *terms, struct error *error)
{
    *terms = (unknot_terms)UNKNOT_TERMS_INIT;
    for (size_t i = 0; i < call->setting_count; i++) {
        if (!read_setting(call, &call->settings[i], terms, error))
            return false;
    }
    for (int i = 0; terms->kind == UNKNOT_TREE && i < key_count; i++) {
        if (!path_check(bytes_of(call->operands[i]), error))
            return false;
    }
    if (terms->limit && !check_semaphore(terms, key_count, error))
        return false;
    if (terms->limit)
        terms->kind = UNKNOT_SEMAPHORE;
    return !terms->note || note_check(bytes_of(terms->note), error);
}

int64_t locking_timeout_ms(const struct call *call)
{
    if (flag_given(call, "nonblock"))
        return 0;
    if (!flag_given(call, "wait"))
        return UNKNOT_FOREVER;
    return (flag_duration_us(call, "wait") + MILLISECOND_US - 1) / MILLISECOND_US;
}

unknot_options *locking_options(const struct call *call, const char *fallback_name)
{
    unknot_options *options = unknot_options_new();
    if (!options) {
        fail(call, EX_OSERR, "out of memory");
        return NULL;
    }
    const char *name = flag_text(call, "name");
    const char *inherited = getenv("UNKNOT_NAME");
    char shortened[NAME_SIZE];
    if (!name && !(inherited && *inherited) && *fallback_name) {
        snprintf(shortened, sizeof shortened, "%s", fallback_name);
        name = shortened;
    }
    if (unknot_options_set_name(options, name) != UNKNOT_OK) {
        fail_usage(call, "--name must be 1 to %d bytes", NAME_SIZE - 1);
        unknot_options_free(options);
        return NULL;
    }
    return options;
}

int locking_fail_connect(const struct call *call, unknot_status status, const char *why)
{
    if (status == UNKNOT_UNAVAILABLE)
        return fail_unreachable(call, why);
    if (status == UNKNOT_INVALID)
        return fail_usage(call, "%s", why);
    return fail(call, EX_UNAVAILABLE, "%s", why);
}
