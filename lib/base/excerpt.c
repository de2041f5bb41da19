#include "base/excerpt.h"

#include "base/text.h"

#include <stdio.h>

struct excerpt excerpt_of(struct bytes bytes)
{
    struct excerpt excerpt;
    struct text escaped = {0};
    struct bytes shown = {bytes.data, earlier((int64_t)bytes.size, sizeof excerpt.text)};
    for (;; shown.size = shown.size * 3 / 4) {
        text_clear(&escaped);
        text_add_escaped(&escaped, shown);
        if (escaped.size + sizeof "\"...\"" <= sizeof excerpt.text)
            break;
    }
    snprintf(excerpt.text, sizeof excerpt.text, "\"%s%s\"", text_string(&escaped),
             shown.size < bytes.size ? "..." : "");
    text_free(&escaped);
    return excerpt;
}
