#include "saver.h"

static bool save(struct errand *errand, struct error *error)
{
    const struct saver *saver = CONTAINER_OF(errand, struct saver, errand);
    return state_file_save(saver->file, &saver->state, error);
}

static void on_done(struct errand *errand, const char *failure)
{
    const struct saver *saver = CONTAINER_OF(errand, struct saver, errand);
    saver->saved(saver->context, failure);
}

bool saver_open(struct saver *saver, struct event_base *base, const struct state_file *file,
                saved_fn *saved, void *context, struct error *error)
{
    *saver = (struct saver){.file = file,
                            .saved = saved,
                            .context = context,
                            .errand = {.work = save, .done = on_done}};
    return errand_open(&saver->errand, base, error);
}

void saver_save(struct saver *saver, const struct site_state *state)
{
    INVARIANT(!saver->errand.is_running);
    saver->state = *state;
    errand_start(&saver->errand);
}

void saver_close(struct saver *saver)
{
    errand_close(&saver->errand);
}
