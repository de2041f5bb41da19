/* Who asks for what. Every shape has about as many claims as members, times a constant. */
#include "sim/crowds.h"
#include "sim/crowds/cast.h"

enum {
    /* Small enough for any size to have the same structure. */
    GROUP = 5,
    HOARD_KEYS = 50,
    REQUEST_KEYS_MAX = 1000,
};

/* Some of the cast: a medley gives each of its shapes one part. Keys are numbered by member. */
struct part {
    struct cast *cast;
    size_t first, count;
};

static struct line *ask(struct part part, size_t who, enum act act, enum lock_mode mode,
                        const char *name, size_t number)
{
    struct line *line = actor_add_line(&part.cast->actors[part.first + who], act, mode);
    line_add_key(part.cast, line, name, part.first + number);
    return line;
}

static void add_key(struct part part, struct line *line, const char *name, size_t number)
{
    line_add_key(part.cast, line, name, part.first + number);
}

static void expect_victims(struct part part, size_t least, size_t most)
{
    part.cast->victims_min += least;
    part.cast->victims_max += most;
}

static size_t draw(struct part part, size_t bound)
{
    return world_below(part.cast->sim, bound);
}

static enum lock_mode draw_mode(struct part part)
{
    return draw(part, 2) ? MODE_SHARED : MODE_EXCLUSIVE;
}

static void hold_own_keys(struct part part)
{
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, ACT_HOLD, MODE_EXCLUSIVE, "own", i);
}

/* Everyone shares one key, and nobody waits. */
static void readers(struct part part)
{
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, ACT_HOLD, MODE_SHARED, "hot", 0);
}

/* A few hold a great many keys. */
static void hoard(struct part part)
{
    struct line *line = NULL;
    for (size_t i = 0; i < part.count * HOARD_KEYS; i++) {
        if (i % REQUEST_KEYS_MAX == 0)
            line = ask(part, draw(part, 3), ACT_HOLD, MODE_EXCLUSIVE, "hoard", i);
        else
            add_key(part, line, "hoard", i);
    }
}

static void upgrades(struct part part)
{
    readers(part);
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, ACT_CLOSE, MODE_EXCLUSIVE, "hot", 0);
    expect_victims(part, part.count - 1, part.count - 1);
}

/* Half share a key, and the others queue to write it. */
static void writers(struct part part)
{
    hold_own_keys(part);
    for (size_t i = 0; i < part.count; i++) {
        bool reads = i >= part.count / 2;
        ask(part, i, reads ? ACT_HOLD : ACT_QUEUE, reads ? MODE_SHARED : MODE_EXCLUSIVE, "hot", 0);
    }
}

/* The same, but those readers wait too, in one queue. */
static void waiting_readers(struct part part)
{
    writers(part);
    for (size_t i = part.count / 2; i < part.count - 1; i++)
        ask(part, i, ACT_QUEUE, MODE_EXCLUSIVE, "own", part.count - 1);
}

/* The same, but each reader waits for a writer's key: every writer is on a cycle with all. */
static void thicket(struct part part)
{
    writers(part);
    size_t half = part.count / 2;
    for (size_t i = 0; i < half; i++)
        ask(part, half + i, ACT_CLOSE, MODE_EXCLUSIVE, "own", i);
    expect_victims(part, half, part.count - 1);
}

/* One queue of both modes. */
static void convoy(struct part part)
{
    hold_own_keys(part);
    ask(part, 0, ACT_HOLD, MODE_EXCLUSIVE, "hot", 0);
    for (size_t i = 1; i < part.count; i++)
        ask(part, i, ACT_QUEUE, draw_mode(part), "hot", 0);
}

/* The same, but all time out, in no order. */
static void quitters(struct part part)
{
    convoy(part);
    for (size_t i = 1; i < part.count; i++)
        part.cast->actors[part.first + i].last_line->command.timeout_us =
            world_between_us(part.cast->sim, 50 * MILLISECOND_US, 150 * MILLISECOND_US);
}

static void chain(struct part part)
{
    hold_own_keys(part);
    for (size_t i = 0; i + 1 < part.count; i++)
        ask(part, i, ACT_QUEUE, MODE_EXCLUSIVE, "own", i + 1);
}

static void ring(struct part part)
{
    chain(part);
    ask(part, part.count - 1, ACT_CLOSE, MODE_EXCLUSIVE, "own", 0);
    expect_victims(part, 1, 1);
}

/* Many small deadlocks at once. */
static void rings(struct part part)
{
    for (size_t first = 0; first + GROUP <= part.count; first += GROUP)
        ring((struct part){part.cast, part.first + first, GROUP});
}

/* A chain in which each also waits for the next but one, which makes paths beyond counting. */
static void ladder(struct part part)
{
    hold_own_keys(part);
    for (size_t i = 0; i + 2 < part.count; i++)
        add_key(part, ask(part, i, ACT_QUEUE, MODE_SHARED, "own", i + 1), "own", i + 2);
}

/* A chain with a wait back at each step: every neighbouring pair is a deadlock. */
static void zipper(struct part part)
{
    hold_own_keys(part);
    for (size_t i = 0; i < part.count; i++) {
        size_t next = (i + 1) % part.count, previous = (i + part.count - 1) % part.count;
        add_key(part, ask(part, i, ACT_CLOSE, MODE_SHARED, "own", next), "own", previous);
    }
    expect_victims(part, part.count / 2, part.count - 1);
}

/* The first member asks for the keys of the others, up to the most that one request may name. */
static size_t ask_for_all(struct part part, size_t from)
{
    struct line *line = ask(part, 0, ACT_CLOSE, MODE_EXCLUSIVE, "own", from);
    for (size_t i = from + 1; i < part.count && i < from + SIM_KEYS_PER_REQUEST; i++)
        add_key(part, line, "own", i);
    return line->command.key_count;
}

/* All wait for one, who then asks for all their keys. */
static void star(struct part part)
{
    convoy(part);
    expect_victims(part, 1, ask_for_all(part, 1));
}

/* Readers stand behind a writer, who waits for one who wants their keys: they are let through. */
static void promotions(struct part part)
{
    hold_own_keys(part);
    ask(part, 0, ACT_HOLD, MODE_SHARED, "hot", 0);
    ask(part, 1, ACT_QUEUE, MODE_EXCLUSIVE, "hot", 0);
    for (size_t i = 2; i < part.count; i++)
        ask(part, i, ACT_CLOSE, MODE_SHARED, "hot", 0);
    ask_for_all(part, 2);
}

/* Each waits for up to `width` keys at random, or for `need` of them. */
static void entangle(struct part part, size_t width, size_t need)
{
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, ACT_HOLD, draw_mode(part), "own", i);
    for (size_t i = 0; i < part.count; i++) {
        size_t key = draw(part, part.count), step = 1 + draw(part, part.count / width);
        enum act act = draw(part, 2) ? ACT_QUEUE : ACT_CLOSE;
        struct line *line = ask(part, i, act, need ? MODE_EXCLUSIVE : draw_mode(part), "own", key);
        for (size_t more = need ? width - 1 : draw(part, width); more > 0; more--)
            add_key(part, line, "own", (key + more * step) % part.count);
        line->command.need = need;
    }
    expect_victims(part, 0, part.count - 1);
}

static void tangle(struct part part)
{
    entangle(part, GROUP, 0);
}

static void quorums(struct part part)
{
    entangle(part, 3, 2);
}

/* Everyone writes a file of their own below one root, and one then wants to read all of it. */
static void intentions(struct part part)
{
    char folder[32];
    snprintf(folder, sizeof folder, "root%zu/file", part.first);
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, ACT_HOLD, MODE_EXCLUSIVE, folder, i)->command.is_tree = true;
    ask(part, 0, ACT_QUEUE, MODE_SHARED, "root", 0)->command.is_tree = true;
}

/* One reads a whole key, and all the others wait to upgrade their intentions on it. */
static void intention_upgrades(struct part part)
{
    ask(part, 0, ACT_HOLD, MODE_SHARED, "hot", 0);
    for (size_t i = 1; i < part.count; i++) {
        ask(part, i, ACT_HOLD, MODE_INTENT_SHARED, "hot", 0);
        ask(part, i, ACT_QUEUE, i % 2 ? MODE_INTENT_EXCLUSIVE : MODE_SHARED_INTENT_EXCLUSIVE, "hot",
            0);
    }
}

/* Half work under one root. One asks to read it all, and the rest, whose keys the first half then
 * want, stand behind that one, though no holder conflicts with them. */
static void overtakers(struct part part)
{
    size_t half = part.count / 2;
    INVARIANT(half > 0);
    hold_own_keys(part);
    for (size_t i = 0; i < half; i++)
        ask(part, i, ACT_HOLD, MODE_INTENT_EXCLUSIVE, "hot", 0);
    ask(part, half, ACT_QUEUE, MODE_SHARED, "hot", 0);
    for (size_t i = half + 1; i < part.count; i++) {
        ask(part, i, ACT_CLOSE, i % 2 ? MODE_INTENT_SHARED : MODE_INTENT_EXCLUSIVE, "hot", 0);
        ask(part, (i - 1) % half, ACT_CLOSE, MODE_SHARED, "own", i);
    }
}

/* All work under one root, and then ask to read the whole of it. */
static void escalations(struct part part)
{
    for (size_t i = 0; i < part.count; i++) {
        ask(part, i, ACT_HOLD, MODE_INTENT_EXCLUSIVE, "hot", 0);
        ask(part, i, ACT_CLOSE, MODE_SHARED_INTENT_EXCLUSIVE, "hot", 0);
    }
    expect_victims(part, part.count - 1, part.count - 1);
}

/* One queue of all five modes, whose members have notes and want to hear of each other. */
static void parade(struct part part)
{
    convoy(part);
    for (size_t i = 1; i < part.count; i++) {
        struct command_line *command = &part.cast->actors[part.first + i].last_line->command;
        command->mode = (enum lock_mode)draw(part, MODE_SLOT);
        command->terms = (struct terms){bytes_of("note"), .has_note = true, .tell_wanted = true};
    }
}

static size_t slot_count(struct part part)
{
    return part.count / 10 < SLOTS_MAX ? higher(part.count / 10, 2) : SLOTS_MAX;
}

/* A tenth hold a semaphore's slots, and the others queue for it. */
static void slots(struct part part)
{
    hold_own_keys(part);
    for (size_t i = 0; i < part.count; i++)
        ask(part, i, i < slot_count(part) ? ACT_HOLD : ACT_QUEUE, MODE_SLOT, "slots", 0)
            ->command.terms.limit = (uint32_t)slot_count(part);
}

/* The same, but all the holders except the first wait for waiters. That one can finish. */
static void slots_but_one(struct part part)
{
    slots(part);
    for (size_t i = 1; i < slot_count(part); i++)
        ask(part, i, ACT_CLOSE, MODE_EXCLUSIVE, "own", slot_count(part) + i);
}

static void slots_knot(struct part part)
{
    slots_but_one(part);
    ask(part, 0, ACT_CLOSE, MODE_EXCLUSIVE, "own", slot_count(part));
    expect_victims(part, 1, 1);
}

static void medley(struct part whole);

static const struct {
    const char *name;
    void (*write)(struct part part);
} shapes[] = {
    {"readers", readers},
    {"hoard", hoard},
    {"upgrades", upgrades},
    {"writers", writers},
    {"waiting-readers", waiting_readers},
    {"thicket", thicket},
    {"convoy", convoy},
    {"quitters", quitters},
    {"chain", chain},
    {"ring", ring},
    {"rings", rings},
    {"ladder", ladder},
    {"zipper", zipper},
    {"star", star},
    {"promotions", promotions},
    {"tangle", tangle},
    {"quorums", quorums},
    {"intentions", intentions},
    {"intention-upgrades", intention_upgrades},
    {"overtakers", overtakers},
    {"escalations", escalations},
    {"parade", parade},
    {"slots", slots},
    {"slots-but-one", slots_but_one},
    {"slots-knot", slots_knot},
    {"medley", medley},
};

/* Three shapes, in which those who have no other wait go for a key of another part. */
static void medley(struct part whole)
{
    enum {
        PARTS = 3
    };
    size_t chosen[PARTS], size = whole.count / PARTS;
    for (size_t i = 0; i < PARTS; i++) {
        do
            chosen[i] = draw(whole, COUNT_OF(shapes) - 1);
        while (!sim_shape_suits(chosen[i], whole.cast->sim->config.strategy));
    }
    for (size_t i = 0; i < PARTS; i++)
        shapes[chosen[i]].write((struct part){whole.cast, i * size, size});
    for (size_t i = 0; i < whole.count; i++) {
        const struct line *last = whole.cast->actors[i].last_line;
        if (!last || last->act == ACT_HOLD)
            ask(whole, i, ACT_CLOSE, draw_mode(whole), "own", draw(whole, whole.count));
    }
    whole.cast->victims_min = 0;
    whole.cast->victims_max = whole.count - 1;
}

size_t sim_shape_count(void)
{
    return COUNT_OF(shapes);
}

const char *sim_shape_name(size_t shape)
{
    return shapes[shape].name;
}

bool sim_shape_suits(size_t shape, const struct strategy *strategy)
{
    if (strncmp(shapes[shape].name, "slots", strlen("slots")) == 0)
        return !strategy->orders_grants;
    return shapes[shape].write != quorums || strategy->serves_k_of_n;
}

void shape_write(size_t shape, struct cast *cast)
{
    shapes[shape].write((struct part){cast, 0, cast->count});
}
