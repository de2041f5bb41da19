#include "wire/name.h"

static bool is_letter_or_digit(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9');
}

bool name_check(struct bytes name, struct error *error)
{
    if (name.size == 0)
        return error_set(error, "the name is empty");
    if (name.size >= SITE_NAME_SIZE)
        return error_set(error, "the name %s is longer than %d characters", excerpt_of(name).text,
                         SITE_NAME_SIZE - 1);
    for (size_t i = 0; i < name.size; i++) {
        char c = name.data[i];
        if (!is_letter_or_digit(c) && (i == 0 || (c != '.' && c != '-' && c != '_')))
            return error_set(error,
                             "%s is not a name: use letters and digits, and after the first also "
                             "'.', '-' and '_'",
                             excerpt_of(name).text);
    }
    return true;
}
