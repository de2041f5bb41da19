#include "shell/input.h"

#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define HISTORY_LINES 1000

static volatile sig_atomic_t interrupted;

/* One that comes just before libedit reads would not end that read, so it repeats until taken. */
static void note_interrupt(int signal)
{
    (void)signal;
    interrupted = true;
    alarm(1);
}

bool input_take_interrupt(void)
{
    if (!interrupted)
        return false;
    alarm(0);
    interrupted = false;
    return true;
}

static const char *prompt(EditLine *editor)
{
    (void)editor;
    return "unknot> ";
}

void input_open(struct input *input)
{
    *input = (struct input){0};
    if (!isatty(STDIN_FILENO))
        return;
    /* In the C locale, libedit would drop every byte beyond ASCII from a key. */
    if (!setlocale(LC_CTYPE, "") || strcmp(setlocale(LC_CTYPE, NULL), "C") == 0)
        setlocale(LC_CTYPE, "C.UTF-8");
    input->editor = el_init("unknot", stdin, isatty(STDOUT_FILENO) ? stdout : stderr, stderr);
    if (!input->editor)
        return;
    el_set(input->editor, EL_EDITOR, "emacs");
    el_set(input->editor, EL_PROMPT, prompt);
    el_set(input->editor, EL_SIGNAL, 1);
    input->history = history_init();
    if (input->history) {
        history(input->history, &(HistEvent){0}, H_SETSIZE, HISTORY_LINES);
        el_set(input->editor, EL_HIST, history, input->history);
    }
    el_source(input->editor, NULL);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = note_interrupt}, NULL);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = note_interrupt}, NULL);
}

void input_close(struct input *input)
{
    if (input->editor)
        el_end(input->editor);
    if (input->history)
        history_end(input->history);
    text_free(&input->line);
}

static bool read_edited(struct input *input)
{
    int count;
    /* libedit would show the prompt first, and a Ctrl-D typed in between would be lost. */
    el_set(input->editor, EL_PREP_TERM, 1);
    const char *line = el_gets(input->editor, &count);
    bool was_interrupted = input_take_interrupt();
    if (!line) {
        fputc('\n', stderr);
        return was_interrupted;
    }
    text_add(&input->line, (struct bytes){line, strcspn(line, "\n")});
    if (input->history && input->line.size)
        history(input->history, &(HistEvent){0}, H_ENTER, text_string(&input->line));
    return true;
}

static bool read_plain(struct text *line)
{
    int character;
    while ((character = getchar_unlocked()) != EOF && character != '\n') {
        if (line->size < INPUT_LINE_MAX)
            text_add(line, (struct bytes){&(char){(char)character}, 1});
        else
            line->truncated = true;
    }
    return character != EOF || line->size > 0;
}

bool input_read(struct input *input)
{
    text_clear(&input->line);
    input->line.truncated = false;
    return input->editor ? read_edited(input) : read_plain(&input->line);
}
