/* From unknot_terms to an operation. The channel judges the keys, the paths and the note. */
#include "call.h"

/* The struct as it was first released. Members that are added later must be read only if given. */
#define FIRST_SIZE (offsetof(unknot_terms, tell_wanted) + sizeof(bool))

static bool check(const unknot_terms *given, struct error *error)
{
    if (!given || given->size < FIRST_SIZE)
        return error_set(error, "the terms must start as UNKNOT_TERMS_INIT");
    if (given->size > sizeof *given)
        return error_set(error, "the terms are of a later release than this library");
    if (!mode_can_be_asked(given->mode))
        return error_set(error, UNKNOWN_MODE_MESSAGE);
    if ((unsigned)given->kind > UNKNOT_SEMAPHORE)
        return error_set(error, "the kind must be UNKNOT_PLAIN, UNKNOT_TREE or UNKNOT_SEMAPHORE");
    if (given->kind != UNKNOT_SEMAPHORE)
        return given->limit == 0 || error_set(error, "only a semaphore has a limit");
    if (given->mode != UNKNOT_EXCLUSIVE)
        return error_set(error, "a semaphore takes no mode: each slot has one holder");
    return limit_check(given->limit, error);
}

bool terms_read(const unknot_terms *given, struct operation *operation, struct terms *terms,
                struct error *error)
{
    if (!check(given, error))
        return false;
    *terms = (struct terms){.note = bytes_of(given->note ? given->note : ""),
                            .has_note = given->note != NULL,
                            .tell_wanted = given->tell_wanted,
                            .limit = (uint32_t)given->limit};
    operation->need = given->need;
    operation->mode = terms->limit ? MODE_SLOT : (enum lock_mode)given->mode;
    operation->is_tree = given->kind == UNKNOT_TREE;
    operation->terms = terms->has_note || terms->tell_wanted || terms->limit ? terms : NULL;
    return true;
}
