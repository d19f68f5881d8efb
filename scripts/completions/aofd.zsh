#compdef aofd aofd-check
if [[ $PREFIX == -* ]]; then
  compadd -- $($words[1] --help | grep -o -- '--[a-z][a-z-]*')
else
  _files
fi
