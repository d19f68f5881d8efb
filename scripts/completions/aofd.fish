for program in aofd aofd-check
    complete -c $program -n 'string match -q -- "-*" (commandline -ct)' -a "($program --help | grep -o -- '--[a-z][a-z-]*')"
end
